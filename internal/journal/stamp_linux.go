package journal

import (
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

func kernelBoot() (id string, uptime time.Duration) {
	text, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	var now unix.Timespec
	if err != nil || unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) != nil {
		return "", 0
	}
	return strings.TrimSpace(string(text)), time.Duration(now.Nano())
}
