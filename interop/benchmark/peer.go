//go:build interop

package main

import (
	"fmt"
	"log"
	"net"
	"regexp"
	"strings"
	"sync/atomic"
	"time"
)

var (
	copiedHeaders = regexp.MustCompile(`(?m)^(Via|From|To|Call-ID|CSeq):.*\r\n`)
	toHeader      = regexp.MustCompile(`(?m)^To:[^\r]*`)
	msdReference  = regexp.MustCompile(`cid:([^>]+)>;purpose=EmergencyCallData.eCall.MSD`)
)

// peer answers every call with PCMA, acknowledges an MSD, and echoes RTP.
type peer struct {
	sip, rtp net.PacketConn
	invites  chan time.Time
	echoed   atomic.Int64
}

func newPeer() *peer {
	p := &peer{
		sip:     must(net.ListenPacket("udp", "127.0.0.1:0")),
		rtp:     must(net.ListenPacket("udp", "127.0.0.1:0")),
		invites: make(chan time.Time, 16),
	}
	go serve(p.rtp, func(packet []byte, from net.Addr) {
		p.echoed.Add(1)
		_, _ = p.rtp.WriteTo(packet, from)
	})
	go serve(p.sip, func(packet []byte, from net.Addr) {
		if at, request := time.Now(), string(packet); strings.HasPrefix(request, "INVITE") {
			p.invites <- at
			_, _ = p.sip.WriteTo(p.answer(request), from)
		}
	})
	return p
}

func serve(conn net.PacketConn, handle func([]byte, net.Addr)) {
	buf := make([]byte, 1<<16)
	for {
		n, from, err := conn.ReadFrom(buf)
		if err != nil {
			return
		}
		handle(buf[:n], from)
	}
}

func (p *peer) answer(invite string) []byte {
	head := toHeader.ReplaceAllString(strings.Join(copiedHeaders.FindAllString(invite, -1), ""), "$0;tag=psap")
	kind, body := "application/sdp", fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"+
		"m=audio %d RTP/AVP 8\r\na=rtpmap:8 PCMA/8000\r\n", p.rtp.LocalAddr().(*net.UDPAddr).Port)
	if ref := msdReference.FindStringSubmatch(invite); ref != nil {
		head += "Call-Info: <cid:ack@psap.test>;purpose=EmergencyCallData.Control\r\n"
		kind, body = "multipart/mixed;boundary=psap", "--psap\r\nContent-Type: application/sdp\r\n\r\n"+body+
			"\r\n--psap\r\nContent-Type: application/EmergencyCallData.Control+xml\r\nContent-ID: <ack@psap.test>\r\n\r\n"+
			`<EmergencyCallData.Control xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control">`+
			`<ack received="true" ref="`+ref[1]+`"/></EmergencyCallData.Control>`+"\r\n--psap--\r\n"
	}
	return fmt.Appendf(nil, "SIP/2.0 200 OK\r\n%sContact: <sip:psap@%s>\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s",
		head, p.sip.LocalAddr(), kind, len(body), body)
}

// inviteAfter waits for an INVITE, and returns the milliseconds between began and its arrival.
func (p *peer) inviteAfter(began time.Time) float64 {
	select {
	case at := <-p.invites:
		return at.Sub(began).Seconds() * 1000
	case <-time.After(5 * time.Second):
		log.Fatal("no INVITE within 5 s")
		return 0
	}
}

func (p *peer) close() {
	p.sip.Close()
	p.rtp.Close()
}
