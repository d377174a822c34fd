package journal

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
)

// A file is three lines, and then spaces up to a whole number of blocks:
//
//	ecall-ua journal VERSION
//	CRC-32 of the next line, in hex
//	{"sequence": N, "record": {...}}
//
// Every version keeps the first line. Adding a JSON field needs no new version.
const (
	magic         = "ecall-ua journal "
	formatVersion = 1

	blockSize     = 4096
	maxFileSize   = 16 * blockSize
	maxRecordSize = maxFileSize - 128 // leaves room for the rest
)

var errLaterVersion = errors.New("is from a later release")

// payload is a [Record] in JSON.
type payload string

const emptyPayload payload = "{}"

func marshal(r Record) (payload, error) {
	data, err := json.Marshal(r)
	if err != nil {
		return "", fmt.Errorf("the journal cannot hold this record: %w", err)
	}
	if len(data) > maxRecordSize {
		return "", fmt.Errorf("the journal cannot hold a record of %d bytes: the limit is %d", len(data), maxRecordSize)
	}
	return payload(data), nil
}

// entry is the content of a file.
type entry struct {
	Sequence uint64 `json:"sequence"` // rises with every save
	Record   Record `json:"record"`
}

func encode(sequence uint64, record payload) []byte {
	body := fmt.Appendf(nil, `{"sequence":%d,"record":%s}`, sequence, record)
	data := fmt.Appendf(nil, "%s%d\n%s\n%s\n", magic, formatVersion, checksum(body), body)
	padding := (blockSize - len(data)%blockSize) % blockSize
	return append(data, bytes.Repeat([]byte{' '}, padding)...)
}

func checksum(body []byte) string { return fmt.Sprintf("%08x", crc32.ChecksumIEEE(body)) }

// decode's errors follow the name of the file, and quote nothing of what may be personal data.
func decode(data []byte) (entry, error) {
	lines := bytes.SplitN(data, []byte{'\n'}, 4)
	digits, isJournal := bytes.CutPrefix(lines[0], []byte(magic))
	version, err := strconv.ParseUint(string(digits), 10, 32)
	switch {
	case len(data) == 0:
		return entry{}, errors.New("is empty")
	case !isJournal || err != nil || version == 0:
		return entry{}, errors.New("is corrupt, or not a journal")
	case version > formatVersion:
		return entry{}, fmt.Errorf("%w (format %d)", errLaterVersion, version)
	case len(data) > maxFileSize:
		return entry{}, errors.New("is too large to be a journal")
	case len(lines) < 4 || string(lines[1]) != checksum(lines[2]):
		return entry{}, errors.New("is torn or corrupt")
	}
	var e entry
	if json.Unmarshal(lines[2], &e) != nil {
		return entry{}, errors.New("holds a malformed record")
	}
	return e, nil
}
