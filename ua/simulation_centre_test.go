package ua

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/internal/ims/siptest"
	"github.com/ecall-ua/ecall-ua/internal/ims/stack"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// centre is a P-CSCF with a PSAP behind it. It writes its SIP as text, and so shares no dialog or
// transaction code with the unit. Its methods run under the world's lock.
type centre struct {
	*world
	conduct
	peer    *siptest.Peer
	rtp     net.PacketConn
	replies map[string]string // the last, by the request's branch and method
	settled map[string]bool   // the requests, by Call-ID and CSeq, that need no repeating
}

// leg is a call as its far end knows it.
type leg struct {
	// The unit's port saw the ACK, and then a BYE, in either direction.
	confirmed, released bool
	// The far end has had the ACK, and has finished with the call.
	acknowledged, over bool
	counted            bool // as someone reached
}

func centreAddr(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(20 + i)}), 5060)
}

func (w *world) startCentre(addr netip.AddrPort, how conduct) {
	if how.Manner == hostDown {
		return
	}
	host := w.net.Host(addr.Addr())
	if how.Manner == portClosed {
		return
	}
	c := &centre{world: w, conduct: how, peer: siptest.Listen(w, host, addr.String()), replies: map[string]string{}, settled: map[string]bool{}}
	var err error
	c.rtp, err = host.ListenUDP(netip.AddrPortFrom(addr.Addr(), 4000))
	require.NoError(w, err)
	w.Cleanup(func() { _ = c.rtp.Close() })
	c.peer.Serve(func(msg *siptest.Message) { w.locked(func() { c.receive(msg) }) })
	if how.TCP {
		c.peer.ListenTCP()
	}
	w.centres = append(w.centres, c)
}

func (c *centre) receive(msg *siptest.Message) {
	if c.Manner == saysNothing || !c.inCoverage() {
		return
	}
	if msg.Status != 0 {
		c.response(msg)
		return
	}
	if last, repeated := c.replies[transaction(msg)]; repeated {
		c.send(msg, last)
		return
	}
	call := c.legs[legName(c.peer.Addr.Addr(), msg.Message, "To")]
	switch msg.Method {
	case "REGISTER":
		c.register(msg)
	case "INVITE":
		c.replies[transaction(msg)] = ""
		c.invited(msg)
	case "ACK":
		if call != nil {
			call.acknowledged = true
		}
	case "BYE":
		if c.reply(msg, 200); call != nil {
			call.over = true
		}
	case "INFO":
		c.sawMSD(sipmsg.Read(msg.Message).MSD.Body)
		c.reply(msg, 200)
	case "CANCEL": // it always comes too late to stop an answer
		c.reply(msg, 200)
	case "SUBSCRIBE":
		c.reply(msg, 489)
	}
}

func (c *centre) register(req *siptest.Message) {
	switch {
	case c.Register == 401 && !strings.Contains(req.Header.Get("Authorization"), `nonce="n"`):
		c.reply(req, 401, siptest.Header(`WWW-Authenticate: Digest realm="ims.test", nonce="n"`))
	case c.Register == 401:
		c.reply(req, 200)
	case c.Register != 0:
		c.reply(req, c.Register)
	}
}

func (c *centre) invited(invite *siptest.Message) {
	c.sawMSD(sipmsg.Read(invite.Message).MSD.Body)
	switch {
	case c.Manner == refuses:
		if c.reply(invite, c.Status, c.receiptFor(invite)...); c.Receipt == acks && (c.Status == 486 || c.Status >= 600) && invite.Header.Has("Call-Info") {
			c.reached = append(c.reached, time.Now()) // busy, but it has the data and will call back
		}
	case c.Manner == chokes && !strings.HasPrefix(invite.Header.Get("Content-Type"), "application/sdp"):
		c.reply(invite, 415)
	case c.Manner == challenges && !invite.Header.Has("Proxy-Authorization"):
		c.reply(invite, 407, siptest.Header(`Proxy-Authenticate: Digest realm="ims.test", nonce="n"`))
	case c.Manner == onlyTries:
		c.reply(invite, 100)
	case c.Manner == ringsOn:
		c.reply(invite, 180)
	case c.Manner == ringsFirst:
		c.reply(invite, 180)
		c.after(time.Second, func() { c.pickUp(invite, "psap") })
	case c.Manner == answersLate:
		c.after(c.Timers.EmergRequest+time.Second, func() { c.pickUp(invite, "psap") })
	case c.Manner == forks:
		c.after(300*time.Millisecond, func() { c.pickUp(invite, "fork") })
		fallthrough
	default:
		c.pickUp(invite, "psap")
	}
}

// receiptFor gives the centre's word on the MSD of an INVITE.
func (c *centre) receiptFor(invite *siptest.Message) []siptest.Option {
	msd := sipmsg.Read(invite.Message).MSD
	switch {
	case msd.Type == "" || c.Receipt == ignoresMSD:
		return nil
	case c.Receipt == acksAnother:
		return []siptest.Option{siptest.Ack("other@psap.test", true)}
	case c.Receipt == acks:
		c.kept = append(c.kept, msd.Body)
	}
	return []siptest.Option{siptest.Ack(invite.MSDRef(), c.Receipt == acks)}
}

func (c *centre) voiceOptions() []siptest.Option {
	return []siptest.Option{siptest.SDP(c.rtp.LocalAddr().String()), siptest.Header("Recv-Info: " + sipmsg.InfoPackage)}
}

// pickUp answers, and repeats the answer until it is acknowledged.
func (c *centre) pickUp(invite *siptest.Message, tag string) {
	tag += stack.Branch(invite.Message)
	call := &leg{}
	c.legs[fmt.Sprint(c.peer.Addr.Addr(), " ", invite.Header.Get("Call-ID"), " ", tag)] = call
	ok := invite.Response(200, append(append(c.voiceOptions(), siptest.Tag(tag)), c.receiptFor(invite)...)...)
	c.replies[transaction(invite)] = ok
	c.insist(invite, ok, func() bool { return call.acknowledged || call.over })
	c.talk(call, invite, invite.Raw, tag)
}

// talk is the far end's side of a call, from its answer on.
func (c *centre) talk(call *leg, dialog *siptest.Message, sdp, tag string) {
	port := regexp.MustCompile(`m=audio (\d+)`).FindStringSubmatch(sdp)[1]
	to, began := net.UDPAddrFromAddrPort(netip.MustParseAddrPort("192.0.2.1:"+port)), time.Now()
	ask, frames := c.Asks, uint16(0)
	var speak func()
	speak = func() {
		switch talked := time.Since(began); {
		case call.over || talked > 40*time.Second:
			return
		case !call.acknowledged:
		case c.Talk > 0 && talked > c.Talk:
			call.over = true
			c.request(dialog, dialog.Request("BYE", siptest.Tag(tag)))
		case ask:
			ask = false
			c.request(dialog, dialog.Request("INFO", siptest.Tag(tag), siptest.Package(), siptest.SendData()))
		}
		if frames += 10; !c.Mute {
			packet := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16([]byte{0x80, 8}, frames/10), uint32(frames)*160)
			_, _ = c.rtp.WriteTo(append(packet, make([]byte, 4+160)...), to)
		}
		c.after(200*time.Millisecond, speak)
	}
	speak()
}

// callBack rings the unit until it answers or refuses.
func (c *centre) callBack() {
	invite := c.peer.Call(netip.MustParseAddrPort(listen), c.voiceOptions()...)
	c.callbacks[invite.Header.Get("Call-ID")] = invite
	c.request(invite, invite.Raw)
}

func (c *centre) response(res *siptest.Message) {
	_, method := res.CSeq()
	c.settled[res.Header.Get("Call-ID")+res.Header.Get("CSeq")] = true
	invite := c.callbacks[res.Header.Get("Call-ID")]
	if invite == nil || method != "INVITE" || res.Status != 200 {
		return
	}
	if name := legName(c.peer.Addr.Addr(), res.Message, "From"); c.legs[name] == nil {
		c.legs[name] = &leg{acknowledged: true}
		c.reached = append(c.reached, time.Now())
		invite.Header.Set("From", res.Header.Get("To"))
		defer c.talk(c.legs[name], invite, res.Raw, "psap")
	}
	seq, _ := res.CSeq()
	invite.Ask("ACK", siptest.Seq(int(seq)))
}

func (c *centre) request(dialog *siptest.Message, raw string) {
	req, err := stack.Decode([]byte(raw))
	require.NoError(c, err)
	c.insist(dialog, raw, func() bool { return c.settled[req.Header.Get("Call-ID")+req.Header.Get("CSeq")] })
}

// insist sends a message on the back-off of RFC 3261 17, until done.
func (c *centre) insist(path *siptest.Message, raw string, done func() bool) {
	var try func(n int)
	try = func(n int) {
		if n < 11 && !done() {
			c.send(path, raw)
			c.after(min(500*time.Millisecond<<n, 4*time.Second), func() { try(n + 1) })
		}
	}
	try(0)
}

func (c *centre) reply(req *siptest.Message, status int, options ...siptest.Option) {
	c.replies[transaction(req)] = req.Response(status, options...)
	c.send(req, c.replies[transaction(req)])
}

func (c *centre) send(path *siptest.Message, raw string) {
	switch {
	case raw == "":
	case path.Conn != nil:
		_, _ = path.Conn.Write([]byte(raw)) // the unit may have gone
	default:
		path.Send(raw)
	}
}

func transaction(req *siptest.Message) string { return req.Method + stack.Branch(req.Message) }

// legName names a message's call. The far end's tag is in field.
func legName(centre netip.Addr, msg *sipmsg.Message, field string) string {
	return fmt.Sprint(centre, " ", msg.Header.Get("Call-ID"), " ", stack.Tag(msg, field))
}
