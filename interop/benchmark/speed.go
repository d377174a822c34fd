//go:build interop

package main

import (
	"fmt"
	"log"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"
)

func latency() {
	row("start to INVITE, ms", 0.75, medians(func(c caller, p *peer) float64 {
		cmd, began := c.dialling(p), time.Now()
		defer start(cmd)()
		return p.inviteAfter(began)
	}))
	row("trigger to INVITE, ms", 1, medians(func(c caller, p *peer) float64 {
		s := startSidecar(c, p)
		defer s.stop()
		began := time.Now()
		s.trigger()
		return p.inviteAfter(began)
	}))
}

// medians lets the callers take turns, so that other load falls on all of them alike.
func medians(measure func(caller, *peer) float64) (result []float64) {
	const runs = 21
	samples := make([][]float64, len(callers()))
	for range runs {
		for i, c := range callers() {
			p := newPeer()
			samples[i] = append(samples[i], measure(c, p))
			p.close()
		}
	}
	for _, s := range samples {
		result = append(result, median(s))
	}
	return result
}

// call leaves each sidecar idle, then holds a call. They run at the same time.
func call() {
	const rest, length, packetsASecond = 5 * time.Second, 20 * time.Second, 50
	var idle, wakeUps, busy, cpu [3]float64
	var wg sync.WaitGroup
	for i, c := range callers() {
		wg.Go(func() {
			p := newPeer()
			defer p.close()
			s := startSidecar(c, p)
			defer s.stop()
			_, slices0 := s.scheduled()
			time.Sleep(rest)
			cpu0, slices1 := s.scheduled()
			idle[i], wakeUps[i] = s.resident(), (slices1-slices0)/rest.Seconds()
			s.trigger()
			time.Sleep(length)
			cpu1, _ := s.scheduled()
			busy[i], cpu[i] = s.resident(), cpu1-cpu0
			if n := p.echoed.Load(); float64(n) < 0.95*packetsASecond*length.Seconds() {
				log.Fatalf("column %d sent only %d RTP packets", i+1, n)
			}
		})
	}
	wg.Wait()
	row("resident idle, MiB", 1.5, idle[:])
	row("resident in a call, MiB", 1.5, busy[:])
	row("CPU for a 20 s call, s", 1, cpu[:])
	fmt.Printf("%-24s baresip %6.2f   default %6.2f          static %6.2f          target under 1\n",
		"idle wake-ups a second", wakeUps[0], wakeUps[1], wakeUps[2])
}

// resident is VmRSS in MiB.
func (s sidecar) resident() float64 {
	status := words(fmt.Sprintf("/proc/%d/status", s.pid))
	return must(strconv.ParseFloat(status[slices.Index(status, "VmRSS:")+1], 64)) / 1024
}

// scheduled sums, over the threads, the seconds on a CPU and the times that one was given it.
func (s sidecar) scheduled() (seconds, times float64) {
	for _, path := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", s.pid))) {
		stat := words(path)
		seconds += must(strconv.ParseFloat(stat[0], 64)) / 1e9
		times += must(strconv.ParseFloat(stat[2], 64))
	}
	return seconds, times
}
