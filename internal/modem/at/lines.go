package at

import (
	"bufio"
	"io"
	"strings"
)

const (
	maxLine = 4096 // longer lines are dropped whole
	prompt  = ">"
)

// readLines passes on each line that is not blank, until r fails or emit returns false. A prompt
// counts as a line, though nothing ends it.
func readLines(r io.Reader, emit func(string) bool) error {
	in := bufio.NewReader(r)
	var line []byte
	for {
		b, err := in.ReadByte()
		if err != nil {
			return err
		}
		switch {
		case b == '>' && len(line) == 0:
			if !emit(prompt) {
				return nil
			}
		case b == '\r' || b == '\n':
			text := strings.TrimSpace(string(line))
			if text != "" && len(line) <= maxLine && !emit(text) {
				return nil
			}
			line = line[:0]
		case b < ' ' || b > '~':
			// Noise from a line that is powering up, or the echo of a control character.
		case len(line) <= maxLine:
			line = append(line, b)
		}
	}
}
