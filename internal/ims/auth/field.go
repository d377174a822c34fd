package auth

import (
	"maps"
	"strings"

	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// asker is who wants credentials, known by its status code and the fields of its exchange.
type asker struct {
	status                  int
	challenge, answer, info string
}

func endpoint() asker { return asker{401, "WWW-Authenticate", "Authorization", "Authentication-Info"} }

func proxy() asker {
	return asker{407, "Proxy-Authenticate", "Proxy-Authorization", "Proxy-Authentication-Info"}
}

// digests returns the parameters of each Digest challenge or answer in the fields of a name.
// Several may share a line, among those of other schemes.
func digests(header sipmsg.Header, name string) []sipmsg.Params {
	var found []sipmsg.Params
	var current sipmsg.Params // nil within another scheme
	for _, element := range header.List(name) {
		if scheme, rest, ok := cutScheme(element); ok {
			if element, current = rest, nil; strings.EqualFold(scheme, "Digest") {
				current = sipmsg.Params{}
				found = append(found, current)
			}
		}
		if current != nil {
			maps.Copy(current, parseParam(element))
		}
	}
	return found
}

// cutScheme splits `Digest realm="a"`, but not `realm = "a"` or `realm="a b"`.
func cutScheme(element string) (scheme, rest string, ok bool) {
	i := strings.IndexAny(element, " \t=")
	if i < 0 {
		return "", "", false
	}
	rest = strings.TrimLeft(element[i:], " \t")
	return element[:i], rest, !strings.HasPrefix(rest, "=")
}

func parseParam(element string) sipmsg.Params {
	_, params := sipmsg.SplitParams(";" + element)
	return params
}

// fieldValue builds a Digest challenge or answer. It has no optional spaces, since the request
// should fit in a datagram.
type fieldValue []string

func (v *fieldValue) token(name, value string) { *v = append(*v, name+"="+value) }

// quoted adds a quoted-string. Control characters, which could end the line, are left out.
func (v *fieldValue) quoted(name, value string) {
	text := []byte{'"'}
	for _, c := range []byte(value) {
		switch {
		case c == '"' || c == '\\':
			text = append(text, '\\', c)
		case !isControl(rune(c)):
			text = append(text, c)
		}
	}
	v.token(name, string(text)+`"`)
}

func (v *fieldValue) String() string { return "Digest " + strings.Join(*v, ",") }

func isControl(c rune) bool { return c < ' ' || c == 0x7F }
