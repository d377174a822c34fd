package sipmsg

import (
	"strings"

	"github.com/ecall-ua/ecall-ua/uri"
)

// Params holds the parameters of a field or a URI. Names are in lower case, and values are
// without their quotes.
type Params map[string]string

// Has reports whether the parameter is there, with or without a value.
func (p Params) Has(name string) bool {
	_, ok := p[name]
	return ok
}

// SplitParams separates a value such as `a; b="c;d"` from its parameters.
func SplitParams(value string) (head string, params Params) {
	head = value
	if i := indexOutside(value, ';'); i >= 0 {
		head = value[:i]
	}
	params = Params{}
	for _, param := range split(value[len(head):], ';') {
		name, text, _ := strings.Cut(param, "=")
		params[strings.ToLower(strings.TrimSpace(name))] = unquote(strings.TrimSpace(text))
	}
	return strings.TrimSpace(head), params
}

// SplitAddress reads a value of From, To, Contact, Route or Call-Info. Without angle brackets the
// parameters are the field's and not the URI's (RFC 3261 20.10). The URI is not checked.
func SplitAddress(value string) (uri.URI, Params) {
	address, params := SplitParams(value)
	if open := indexOutside(address, '<'); open >= 0 {
		address, _, _ = strings.Cut(address[open+1:], ">")
	}
	return uri.URI(strings.TrimSpace(address)), params
}

// split cuts s at each separator outside quotes and angle brackets, and drops empty pieces.
func split(s string, separator byte) []string {
	var pieces []string
	for s != "" {
		piece := s
		if i := indexOutside(s, separator); i >= 0 {
			piece, s = s[:i], s[i+1:]
		} else {
			s = ""
		}
		if piece = strings.TrimSpace(piece); piece != "" {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

// indexOutside finds the first c that is neither in quotes nor between angle brackets.
func indexOutside(s string, c byte) int {
	var closer byte
	for i := 0; i < len(s); i++ {
		switch {
		case closer == '"' && s[i] == '\\':
			i++
		case closer != 0:
			if s[i] == closer {
				closer = 0
			}
		case s[i] == c:
			return i
		case s[i] == '"':
			closer = '"'
		case s[i] == '<':
			closer = '>'
		}
	}
	return -1
}

func unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	var text strings.Builder
	for i := 1; i < len(s)-1; i++ {
		if s[i] == '\\' && i < len(s)-2 {
			i++
		}
		text.WriteByte(s[i])
	}
	return text.String()
}
