package msdbody

import (
	"bytes"
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// The media types of an eCall, spelled as they are registered. Compare them with [Part.Is].
const (
	TypeMSD     = "application/EmergencyCallData.eCall.MSD"
	TypeControl = "application/EmergencyCallData.Control+xml"
	TypePIDF    = "application/pidf+xml"
	TypeSDP     = "application/sdp"
)

// Part is one piece of a message's body.
type Part struct {
	Type        string // the media type
	ID          string // the Content-ID without its angle brackets, or empty
	Disposition string // the Content-Disposition with its parameters, or empty
	Body        []byte
}

// Is reports whether p has that media type, in any case and with any parameters.
func (p Part) Is(mediaType string) bool {
	return bareType(p.Type) == bareType(mediaType)
}

func bareType(contentType string) string {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// SameID reports whether a and b name the same part, each being a cid URL, a Content-ID or a bare
// identifier. A URL is percent-encoded and the others are not, but even the example in RFC 2392
// mixes them up, so each is tried both ways. An empty identifier matches nothing.
func SameID(a, b string) bool {
	a, b = bareID(a), bareID(b)
	return a != "" && (a == b || unescapeID(a) == b || a == unescapeID(b) || unescapeID(a) == unescapeID(b))
}

// bareID turns <cid:a@b>, cid:a@b and <a@b> into a@b.
func bareID(id string) string {
	const scheme, wrapping = "cid:", "<> \t\r\n"
	id = strings.Trim(id, wrapping)
	if len(id) >= len(scheme) && strings.EqualFold(id[:len(scheme)], scheme) {
		id = strings.Trim(id[len(scheme):], wrapping)
	}
	return id
}

func unescapeID(id string) string {
	if decoded, err := url.PathUnescape(id); err == nil {
		return decoded
	}
	return id
}

// EncodeMultipart returns parts as a multipart/mixed body (RFC 2046, 5.1), and its Content-Type.
// Bodies are copied byte for byte, under a boundary that occurs in none of them. Characters that
// have no place in a header, line breaks above all, are dropped from the other fields.
func EncodeMultipart(parts []Part) (contentType string, body []byte) {
	boundary := freeBoundary(parts)
	var b bytes.Buffer
	header := func(name, value string) {
		if value != "" {
			b.WriteString(name + ": " + value + "\r\n")
		}
	}
	for _, p := range parts {
		b.WriteString("--" + boundary + "\r\n")
		mediaType := cmp.Or(printable(p.Type, ""), "application/octet-stream")
		header("Content-Type", mediaType)
		if id := printable(bareID(p.ID), "<> "); id != "" {
			header("Content-ID", "<"+id+">")
		}
		header("Content-Disposition", printable(p.Disposition, ""))
		if !isText(bareType(mediaType)) {
			header("Content-Transfer-Encoding", "binary")
		}
		b.WriteString("\r\n")
		b.Write(p.Body)
		b.WriteString("\r\n")
	}
	b.WriteString("--" + boundary + "--\r\n")
	return "multipart/mixed;boundary=" + boundary, b.Bytes()
}

// freeBoundary counts until it finds one, which keeps the boundary short and the output repeatable.
func freeBoundary(parts []Part) string {
	for n := 1; ; n++ {
		boundary := "part" + strconv.Itoa(n)
		if !slices.ContainsFunc(parts, func(p Part) bool { return bytes.Contains(p.Body, []byte(boundary)) }) {
			return boundary
		}
	}
}

// printable keeps the printable ASCII of s, apart from the characters in except.
func printable(s, except string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' || strings.ContainsRune(except, r) {
			return -1
		}
		return r
	}, s))
}

func isText(mediaType string) bool {
	return mediaType == TypeSDP || strings.HasPrefix(mediaType, "text/") || strings.HasSuffix(mediaType, "+xml")
}
