// Package footprint keeps a process that mostly waits from holding memory that it does not use.
package footprint

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// gcPercent lets the heap grow to 2 MiB before it is collected, in place of Go's 4 MiB.
const gcPercent = 50

// Shrink is for a process that has finished starting. GOGC, if it is set, stays in force.
//
// Initialising the packages touches a little of each, and the kernel maps 64 KiB for every touch,
// which makes most of the binary resident. Shrink unmaps those pages. They stay in the kernel's
// cache until it needs the room, and return when they are used.
func Shrink() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	smaps, err := os.Open("/proc/self/smaps")
	if err != nil {
		return
	}
	defer smaps.Close()
	for _, m := range unchanged(smaps) {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, m.start, m.end-m.start, unix.MADV_DONTNEED) // locked pages stay
	}
}

type mapping struct{ start, end uintptr }

// unchanged lists the private, read-only mappings that are just what their files hold. One with
// anonymous or swapped pages has been written to, by the loader or a debugger, and would lose that.
func unchanged(smaps io.Reader) (found []mapping) {
	var m mapping
	clean := false
	for lines := bufio.NewScanner(smaps); lines.Scan(); {
		name, rest, _ := bytes.Cut(lines.Bytes(), []byte(" "))
		zero := bytes.Equal(bytes.TrimSpace(rest), []byte("0 kB"))
		switch {
		case !bytes.HasSuffix(name, []byte(":")):
			_, err := fmt.Sscanf(string(name), "%x-%x", &m.start, &m.end)
			readOnly := bytes.HasPrefix(rest, []byte("r--p")) || bytes.HasPrefix(rest, []byte("r-xp"))
			clean = err == nil && readOnly && bytes.Contains(rest, []byte(" /"))
		case string(name) == "Anonymous:":
			clean = clean && zero
		case string(name) == "Swap:" && clean && zero:
			found = append(found, m)
		}
	}
	return found
}
