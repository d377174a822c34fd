//go:build interop

package main

import (
	"fmt"
	"log"
	"sync"
	"time"
)

// pause lets a sidecar fall asleep between two calls.
const pause = 50 * time.Millisecond

func latency() {
	const runs = 41
	row("start to INVITE, ms", 0.75, inTurns(runs, callers(), func(c caller) float64 {
		p := newPeer()
		defer p.close()
		time.Sleep(pause)
		cmd, began := c.dialling(p), time.Now()
		defer start(cmd)()
		return milliseconds(await(p.invites, "INVITE").at.Sub(began))
	}))
	row("first trigger to INVITE, ms", 1, inTurns(runs, callers(), func(c caller) float64 {
		s := startSidecar(c)
		defer s.stop()
		_, delay := s.trigger()
		return delay
	}))

	var running []*sidecar
	for _, c := range callers() {
		s := startSidecar(c)
		defer s.stop()
		running = append(running, s)
	}
	row("later triggers, ms", 1, inTurns(runs, running, func(s *sidecar) float64 {
		time.Sleep(pause)
		call, delay := s.trigger()
		s.peer.hangUp(call)
		return delay
	}))
}

// inTurns returns each subject's median. They take turns, so that other load falls on all alike.
func inTurns[T any](runs int, subjects []T, measure func(T) float64) []float64 {
	samples := make(series, len(subjects))
	for range runs {
		for i, subject := range subjects {
			samples[i] = append(samples[i], measure(subject))
		}
	}
	return samples.medians()
}

// series holds the samples of each caller.
type series [][]float64

func (s series) medians() (result []float64) {
	for _, samples := range s {
		result = append(result, median(samples))
	}
	return result
}

// call leaves each sidecar idle, then holds a call. They run at the same time.
func call() {
	const runs, rest, length, packetsASecond = 3, 5 * time.Second, 20 * time.Second, 50
	n := len(callers())
	idle, private, wakeUps, busy, cpu := make(series, n), make(series, n), make(series, n), make(series, n), make(series, n)
	for range runs {
		var wg sync.WaitGroup
		for i, c := range callers() {
			s := startSidecar(c)
			wg.Go(func() {
				defer s.stop()
				_, slices0 := s.scheduled()
				time.Sleep(rest)
				cpu0, slices1 := s.scheduled()
				idle[i], private[i] = append(idle[i], s.memory("VmRSS")), append(private[i], s.memory("RssAnon"))
				wakeUps[i] = append(wakeUps[i], (slices1-slices0)/rest.Seconds())
				s.trigger()
				time.Sleep(length)
				cpu1, _ := s.scheduled()
				busy[i], cpu[i] = append(busy[i], s.memory("VmRSS")), append(cpu[i], cpu1-cpu0)
				if sent := s.peer.echoed.Load(); float64(sent) < 0.95*packetsASecond*length.Seconds() {
					log.Fatalf("column %d sent only %d RTP packets", i+1, sent)
				}
			})
		}
		wg.Wait()
	}
	row("resident idle, MiB", 1.5, idle.medians())
	plainRow("  of which anonymous", private.medians(), "")
	row("resident in a call, MiB", 1.5, busy.medians())
	row("CPU for a 20 s call, s", 1, cpu.medians())
	plainRow("idle wake-ups a second", wakeUps.medians(), "target under 1")
}

func plainRow(name string, v []float64, target string) {
	fmt.Printf("%-28s baresip %6.2f   default %6.2f          static %6.2f          %s\n", name, v[0], v[1], v[2], target)
}
