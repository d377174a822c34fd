package modemsim

import (
	"errors"
	"fmt"
	"os"

	"github.com/creack/pty"
	"go.bug.st/serial"
	"golang.org/x/sys/unix"
)

// OpenPTY puts the module behind a pseudo-terminal, and returns the device's path. Programs can
// open and close it any number of times.
func (m *Modem) OpenPTY() (string, error) {
	master, slave, err := pty.Open()
	if err != nil {
		return "", fmt.Errorf("open a pty: %w", err)
	}
	defer master.Close()
	t := &terminal{slave: slave}
	if t.File, err = interruptible(master); err != nil {
		return "", errors.Join(err, slave.Close())
	}
	// Opening it as a serial port makes it raw. Otherwise it would echo the module's reports
	// back to the module while no program is attached.
	raw, err := serial.Open(slave.Name(), &serial.Mode{})
	if err == nil {
		err = raw.Close()
	}
	if err != nil {
		return "", errors.Join(err, t.Close())
	}
	return slave.Name(), m.Serve(t)
}

// interruptible returns a copy of f whose Close ends a pending Read.
func interruptible(f *os.File) (*os.File, error) {
	fd, err := unix.FcntlInt(f.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), f.Name()), nil
}

// terminal is the module's end of a pty. It holds the other end open too, or reads would fail
// between one program and the next.
type terminal struct {
	*os.File
	slave *os.File
}

// Read also lifts the exclusive mode that the program has set. A real device loses that mode
// when a killed program's files are closed; a pty that is held open would keep it.
func (t *terminal) Read(p []byte) (int, error) {
	n, err := t.File.Read(p)
	if conn, connErr := t.slave.SyscallConn(); connErr == nil {
		_ = conn.Control(func(fd uintptr) { _ = unix.IoctlSetInt(int(fd), unix.TIOCNXCL, 0) })
	}
	return n, err
}

func (t *terminal) Close() error { return errors.Join(t.File.Close(), t.slave.Close()) }
