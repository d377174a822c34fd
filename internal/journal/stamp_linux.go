package journal

import (
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// kernelBoot runs between a trigger and its INVITE, so it does without the further system calls of
// package os.
func kernelBoot() (id string, uptime time.Duration) {
	fd, err := unix.Open("/proc/sys/kernel/random/boot_id", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", 0
	}
	defer unix.Close(fd)
	var text [64]byte
	var now unix.Timespec
	n, err := unix.Read(fd, text[:])
	if err != nil || unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) != nil {
		return "", 0
	}
	return strings.TrimSpace(string(text[:n])), time.Duration(now.Nano())
}
