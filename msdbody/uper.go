package msdbody

import (
	"errors"
	"fmt"
)

// This file has the parts of the unaligned packed encoding rules (ITU-T X.691) that an MSD needs.
// Bits run most significant first, and nothing is aligned to a byte.

type bitWriter struct {
	data []byte // the last byte is filled with zeros
	bits int
}

func (w *bitWriter) flag(set bool) {
	if w.bits%8 == 0 {
		w.data = append(w.data, 0)
	}
	if set {
		w.data[w.bits/8] |= 0x80 >> (w.bits % 8)
	}
	w.bits++
}

func (w *bitWriter) unsigned(value uint32, width int) {
	for i := width - 1; i >= 0; i-- {
		w.flag(value>>i&1 != 0)
	}
}

// signed writes the offset from the lowest value of that width, which is not two's complement.
func (w *bitWriter) signed(value int32, width int) {
	w.unsigned(uint32(int64(value)+1<<(width-1)), width)
}

// octets writes a length and the bytes. Anything of 16384 bytes or more would need fragments,
// but is far too long for an MSD and never leaves [MSD.Encode].
func (w *bitWriter) octets(data []byte) {
	if len(data) < 0x80 {
		w.unsigned(uint32(len(data)), 8)
	} else {
		w.unsigned(0x8000|uint32(len(data)), 16)
	}
	for _, b := range data {
		w.unsigned(uint32(b), 8)
	}
}

var errCutOff = errors.New("the data ends too soon")

// bitReader keeps its first error, with the name of the field that was being read, and from then
// on reads zeros. A caller can thus read a whole structure and check once.
type bitReader struct {
	data []byte
	bits int
	err  error
}

func (r *bitReader) fail(field string, err error) {
	if r.err == nil {
		r.err = fieldError(field, err)
	}
}

func (r *bitReader) bitsLeft() int { return 8*len(r.data) - r.bits }

func (r *bitReader) unsigned(field string, width int) uint32 {
	if width > r.bitsLeft() {
		r.fail(field, errCutOff)
	}
	if r.err != nil {
		return 0
	}
	var value uint32
	for range width {
		value = value<<1 | uint32(r.data[r.bits/8]>>(7-r.bits%8)&1)
		r.bits++
	}
	return value
}

func (r *bitReader) flag(field string) bool { return r.unsigned(field, 1) != 0 }

func (r *bitReader) octet(field string) uint8 { return uint8(r.unsigned(field, 8)) }

func (r *bitReader) signed(field string, width int) int32 {
	return int32(int64(r.unsigned(field, width)) - 1<<(width-1))
}

func (r *bitReader) length(field string) int {
	if long := r.flag(field); !long {
		return int(r.unsigned(field, 7))
	}
	if fragment := r.flag(field); !fragment {
		return int(r.unsigned(field, 14))
	}
	r.fail(field, errors.New("the length starts a fragment, which no MSD is long enough to need"))
	return 0
}

func (r *bitReader) octets(field string) []byte {
	n := r.length(field)
	if left := r.bitsLeft() / 8; n > left {
		r.fail(field, fmt.Errorf("%w: the length is %d bytes, but %d follow", errCutOff, n, left))
		return nil
	}
	var data []byte
	for range n {
		data = append(data, r.octet(field))
	}
	return data
}

// skipSmallNumber passes over the index of a value that a later edition added to an enumeration.
func (r *bitReader) skipSmallNumber(field string) {
	if r.flag(field) {
		r.octets(field)
	} else {
		r.unsigned(field, 6)
	}
}

// skipAdditions passes over the members that a later edition added to a sequence.
func (r *bitReader) skipAdditions(field string) {
	var slots, filled int
	if r.flag(field) {
		slots = r.length(field)
	} else {
		slots = int(r.unsigned(field, 6)) + 1
	}
	for range slots {
		filled += int(r.unsigned(field, 1))
	}
	for range filled {
		r.octets(field)
	}
}
