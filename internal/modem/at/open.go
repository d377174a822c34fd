package at

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"

	"go.bug.st/serial"
)

const defaultBaud = 115200

// Device returns the opener for a serial device, such as /dev/ttyUSB2 or /dev/ttyS1?baud=9600,
// or for tcp://host:port. It checks only the spelling: the device need not exist yet.
func Device(name string) (Opener, error) {
	if address, ok := strings.CutPrefix(name, "tcp://"); ok {
		host, port, err := net.SplitHostPort(address)
		if n, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || n == 0 || host == "" {
			return nil, fmt.Errorf("modem %q: write a network port as tcp://host:port", name)
		}
		return func(ctx context.Context) (io.ReadWriteCloser, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		}, nil
	}
	path, option, hasOption := strings.Cut(name, "?")
	if path == "" || strings.Contains(path, "://") {
		return nil, fmt.Errorf("modem %q: give a serial device such as /dev/ttyUSB2, or tcp://host:port", name)
	}
	baud := defaultBaud
	if hasOption {
		value, ok := strings.CutPrefix(option, "baud=")
		n, err := strconv.ParseUint(value, 10, 31)
		if !ok || err != nil || n == 0 {
			return nil, fmt.Errorf("modem %q: the only option is the speed, as in /dev/ttyS1?baud=9600", name)
		}
		baud = int(n)
	}
	return func(context.Context) (io.ReadWriteCloser, error) { return openSerial(path, baud) }, nil
}

func openSerial(path string, baud int) (io.ReadWriteCloser, error) {
	port, err := serial.Open(path, &serial.Mode{BaudRate: baud})
	if err != nil {
		return nil, fmt.Errorf("open %s: %w%s", path, err, advice(err))
	}
	// What waits in the buffer was meant for an earlier reader.
	if err := port.ResetInputBuffer(); err != nil {
		return nil, errors.Join(fmt.Errorf("flush %s: %w", path, err), port.Close())
	}
	return port, nil
}

func advice(err error) string {
	portErr, ok := errors.AsType[*serial.PortError](err)
	switch {
	case ok && portErr.Code() == serial.PortBusy:
		return " (another program, such as ModemManager, holds it)"
	case ok && portErr.Code() == serial.PermissionDenied:
		return " (add this user to the device's group, often dialout)"
	}
	return ""
}
