//go:build interop

package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	near, far = "192.0.2.1", "192.0.2.2"
	oneWay    = 100 * time.Millisecond
	msdLimit  = 4 * time.Second // TS 22.101
)

// loss places overlapping calls over the mirror, each to a port of its own.
func loss(transport string, firstPort int) {
	const calls, spacing = 1000, 25 * time.Millisecond
	var overUDP, overTCP atomic.Int64
	var wg sync.WaitGroup
	for i := range calls {
		wg.Go(func() {
			switch delivery(transport, firstPort+i) {
			case "udp":
				overUDP.Add(1)
			case "tcp":
				overTCP.Add(1)
			}
		})
		time.Sleep(spacing)
	}
	wg.Wait()
	fmt.Printf("%d of %d MSDs within %s, %d of them over TCP   target 99 %% over UDP, and auto no worse\n",
		overUDP.Load()+overTCP.Load(), calls, msdLimit, overTCP.Load())
}

// mirror makes a link on which a packet to far comes back, oneWay later, as one from far. Swapping the
// addresses leaves the checksums right. A TUN device without offloads carries each segment and fragment
// by itself, and nftables drops a tenth of them before reassembly.
func mirror() {
	fd := must(unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0))
	request := must(unix.NewIfreq("mirror"))
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	check(unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	run("ip address add " + near + " peer " + far + " dev mirror")
	run("ip link set mirror mtu 1500 up")
	run("nft add table ip lab")
	run("nft add chain ip lab lossy { type filter hook prerouting priority -450 ; }")
	run("nft add rule ip lab lossy iifname mirror numgen random mod 10 0 drop")
	// Each call stands for another vehicle, which has learnt nothing from the one before.
	check(os.WriteFile("/proc/sys/net/ipv4/tcp_no_metrics_save", []byte("1"), 0))
	go func() {
		for {
			packet := make([]byte, 1500)
			packet = packet[:must(unix.Read(fd, packet))]
			if packet[0]>>4 == 4 {
				copy(packet[12:], slices.Concat(packet[16:20], packet[12:16]))
				time.AfterFunc(oneWay, func() { must(unix.Write(fd, packet)) })
			}
		}
	}()
}

// delivery says over what a whole INVITE with an MSD arrives within msdLimit of the process's start,
// if it does.
func delivery(transport string, port int) string {
	address := net.JoinHostPort(near, strconv.Itoa(port))
	udp, tcp := must(net.ListenPacket("udp", address)), must(net.Listen("tcp", address))
	defer udp.Close()
	defer tcp.Close()
	arrived := make(chan string, 1)
	var first sync.Once
	arrive := func(over string) { first.Do(func() { arrived <- over }) }
	go serve(udp, func(packet []byte, _ net.Addr) {
		if hasMSD(bytes.NewReader(packet)) {
			arrive("udp")
		}
	})
	go func() {
		for conn, err := tcp.Accept(); err == nil; conn, err = tcp.Accept() {
			if hasMSD(conn) {
				arrive("tcp")
			}
			conn.Close()
		}
	}()
	late := time.After(msdLimit)
	defer start(command(fmt.Sprintf("./ecall-ua call --automatic --pcscf %s:%d --transport %s%s", far, port, transport, vehicle)))()
	select {
	case over := <-arrived:
		return over
	case <-late:
		return ""
	}
}

// hasMSD reads one request to the end of its body.
func hasMSD(r io.Reader) bool {
	text := textproto.NewReader(bufio.NewReader(r))
	_, _ = text.ReadLine() // a failure here fails the next read too
	header, err := text.ReadMIMEHeader()
	if err != nil {
		return false
	}
	body := make([]byte, must(strconv.Atoi(header.Get("Content-Length"))))
	_, err = io.ReadFull(text.R, body)
	return err == nil && bytes.Contains(body, []byte("application/EmergencyCallData.eCall.MSD"))
}
