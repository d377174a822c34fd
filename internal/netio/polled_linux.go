package netio

import (
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// polledConn holds a descriptor that Go's poller does not know, so a packet wakes nobody.
type polledConn struct {
	fd   int // -1 once closed
	addr netip.AddrPort
	io   socketIO
	// earliest is a monotonic time before which no waiting packet can have arrived.
	earliest time.Time
}

// ListenPolled implements [Network].
func (s System) ListenPolled(local netip.AddrPort) (PolledConn, error) {
	c := &polledConn{earliest: time.Now()}
	stamps := []option{{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1}}
	conn, err := s.bindUDP(local, s.MediaDSCP, stamps, stamps)
	if err != nil {
		return nil, err
	}
	// Closing conn takes the socket out of the poller. The copy keeps it open and non-blocking.
	defer conn.Close()
	c.addr = AddrPort(conn.LocalAddr())
	err = withDescriptor(conn, func(fd int) (err error) {
		c.fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return os.NewSyscallError("fcntl", err)
	})
	if err != nil {
		return nil, opError("listen", local, err)
	}
	return c, nil
}

func (c *polledConn) Poll(buf []byte) (Datagram, bool) {
	now := time.Now()
	msg, errno := c.io.receive(uintptr(c.fd), buf, 0)
	if errno != 0 {
		c.earliest = now
		return Datagram{}, false
	}
	datagram := Datagram{Size: msg.size, From: msg.peer}
	if stamp := controlData[unix.Timespec](msg.control); stamp != nil {
		datagram.Waited = c.waited(*stamp, now)
	}
	return datagram, true
}

// waited turns the kernel's stamp into an age. The stamp is in wall-clock time, which a vehicle
// steps when it gets a fix, so the age is held to what the monotonic clock allows.
func (c *polledConn) waited(stamp unix.Timespec, now time.Time) time.Duration {
	// Subtracting in the fields' own width stays right when 32-bit seconds wrap in 2038.
	wall := unix.NsecToTimespec(now.UnixNano())
	age := time.Duration(wall.Sec-stamp.Sec)*time.Second + time.Duration(wall.Nsec-stamp.Nsec)
	age = max(0, min(age, now.Sub(c.earliest)))
	c.earliest = now.Add(-age)
	return age
}

func (c *polledConn) Send(payload []byte, to netip.AddrPort) error {
	if c.fd < 0 {
		return opError("write", to, net.ErrClosed)
	}
	if errno := c.io.send(uintptr(c.fd), payload, to); errno != 0 {
		return opError("write", to, errno)
	}
	return nil
}

func (c *polledConn) Addr() netip.AddrPort { return c.addr }

func (c *polledConn) Close() error {
	if c.fd < 0 {
		return opError("close", c.addr, net.ErrClosed)
	}
	fd := c.fd
	c.fd = -1
	return os.NewSyscallError("close", unix.Close(fd))
}
