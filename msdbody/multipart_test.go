package msdbody

import (
	"bytes"
	"io"
	"math/rand/v2"
	"mime"
	"mime/multipart"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const mixed = "multipart/mixed;boundary=b"

func bodies(parts []Part) []string {
	var all []string
	for _, p := range parts {
		all = append(all, string(p.Body))
	}
	return all
}

func TestEncodeMultipart(t *testing.T) {
	contentType, body := EncodeMultipart([]Part{
		{Type: TypeSDP, Body: []byte("s=part1\r\n")},
		{Type: TypeMSD, ID: "<m@car>", Disposition: "by-reference;handling=optional", Body: []byte("\x03\x00\r")},
	})
	assert.Equal(t, "multipart/mixed;boundary=part2", contentType)
	assert.Equal(t, "--part2\r\nContent-Type: application/sdp\r\n\r\ns=part1\r\n\r\n"+
		"--part2\r\nContent-Type: application/EmergencyCallData.eCall.MSD\r\nContent-ID: <m@car>\r\n"+
		"Content-Disposition: by-reference;handling=optional\r\nContent-Transfer-Encoding: binary\r\n\r\n\x03\x00\r\r\n--part2--\r\n", string(body))
}

func TestHeaderValuesStayOnTheirLine(t *testing.T) {
	parts, err := ParseBody(EncodeMultipart([]Part{
		{Type: "a/b\r\n\r\n--part1\r\n", ID: "x>\n<y\x00\u2028", Disposition: "d\rContent-ID: z", Body: []byte("1")},
		{Type: "\r\n", Body: []byte("2")},
	}))
	require.NoError(t, err)
	assert.Equal(t, []Part{
		{Type: "a/b--part1", ID: "xy", Disposition: "dcontent-id: z", Body: []byte("1")},
		{Type: "application/octet-stream", Body: []byte("2")},
	}, parts)
}

func TestParseBodyHeaders(t *testing.T) {
	parts, err := ParseBody(`Multipart/Related; x=";boundary=no"; BOUNDARY="a b"`, []byte("preamble\r\n--a b \t\r\n"+
		"content-disposition : By-Reference;\r\n handling=optional\r\nContent-Id:\r\n\t<M@car>\r\nX: y\r\n"+
		"CONTENT-TYPE: application/EmergencyCallData.eCall.MSD; v=3\r\n\r\nmsd\r\n"+
		"--a b\r\n\r\nno headers\r\n--a b\r\nContent-Type: a/empty\r\n\r\n--a b--\r\n--a b\r\n\r\nepilogue"))
	require.NoError(t, err)
	assert.Equal(t, []Part{
		{"application/emergencycalldata.ecall.msd", "M@car", "by-reference; handling=optional", []byte("msd")},
		{Type: "text/plain", Body: []byte("no headers")},
		{Type: "a/empty", Body: []byte{}},
	}, parts)
	assert.True(t, parts[0].Is(TypeMSD))
	assert.False(t, parts[0].Is(TypeControl))
}

func TestParseBodyKeepsEveryByte(t *testing.T) {
	for name, frame := range map[string][2]string{
		"by the book":            {"--b\r\nContent-Type: a/b\r\n\r\n", "\r\n--b--\r\n"},
		"bare LF":                {"--b\nContent-Type: a/b\n\n", "\n--b--\n"},
		"bare LF, none at end":   {"--b\nContent-Type: a/b\n\n", "\n--b--"},
		"bare LF at the end":     {"--b\r\nContent-Type: a/b\r\n\r\n", "\n--b--\n"},
		"no final CRLF":          {"--b\r\n\r\n", "\r\n--b--"},
		"no final dashes":        {"--b\r\n\r\n", "\r\n--b\r\n\r\n"},
		"no final boundary":      {"\r\n--b\r\n\r\n", ""},
		"declared to be 8bit":    {"--b\r\nContent-Transfer-Encoding: 8bit\r\n\r\n", "\r\n--b--"},
		"junk after the closing": {"--b\r\n\r\n", "\r\n--b--\x00\x00"},
	} {
		for _, data := range []string{"\x03\r", "\x03\n", "\x03\r\n", "\r\n\x03\x00\x00", "\x03 \t", "\x03\r\n--bx\n--\xff"} {
			parts, err := ParseBody(mixed, []byte(frame[0]+data+frame[1]))
			require.NoError(t, err, name)
			assert.Equal(t, []string{data}, bodies(parts), name)
		}
	}
}

func TestParseBodyForms(t *testing.T) {
	for name, c := range map[string]struct {
		contentType, body string
		want              []string
	}{
		"empty":             {mixed, "", nil},
		"single":            {"Application/SDP", "v=0\r\n", []string{"v=0\r\n"}},
		"unquoted boundary": {"multipart/mixed; boundary=--=_P/1", "----=_P/1\r\n\r\n1\r\n----=_P/1--", []string{"1"}},
		"no break at end":   {mixed, "--b\r\n\r\n\x03\r--b--\r\n", []string{"\x03\r"}},
		"base64":            {mixed, "--b\r\nContent-Transfer-Encoding: Base64\r\n\r\nAwAN\r\nCg==\r\n\r\n--b--", []string{"\x03\x00\r\n"}},
		"quoted-printable":  {mixed, "--b\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\na=3D=\r\nb\r\n--b--", []string{"a=b"}},
		"nested": {
			mixed, "--b\r\n\r\n1\r\n--b\r\nContent-Type: multipart/signed;boundary=bb\r\n\r\n--bb\r\n\r\n2\r\n--bb\r\n\r\n3\r\n--bb--\r\n--b\r\n\r\n4\r\n--b--",
			[]string{"1", "2", "3", "4"},
		},
	} {
		parts, err := ParseBody(c.contentType, []byte(c.body))
		require.NoError(t, err, name)
		assert.Equal(t, c.want, bodies(parts), name)
	}
}

func TestDamageCostsOnlyItsOwnPart(t *testing.T) {
	deep := Part{Body: []byte("too deep")}
	for range maxMultipartDepth {
		deep.Type, deep.Body = EncodeMultipart([]Part{deep})
	}
	for want, damaged := range map[string]string{
		`part 2: "v=0" is not a header`:    "v=0",
		"more than 64 header lines":        "A: b" + strings.Repeat("\r\n c", maxHeaderLines),
		"is not valid base64":              "Content-Transfer-Encoding: base64\r\n\r\n\x03\x24",
		"the Content-Type has no boundary": "Content-Type: multipart/mixed\r\n\r\nx",
		`no line has the boundary "c"`:     "Content-Type: multipart/mixed;boundary=c\r\n\r\nx",
		"nested more than 8 deep":          "Content-Type: " + deep.Type + "\r\n\r\n" + string(deep.Body),
	} {
		parts, err := ParseBody(mixed, []byte("--b\r\n\r\nbefore\r\n--b\r\n"+damaged+"\r\n--b\r\n\r\nafter\r\n--b--"))
		assert.ErrorContains(t, err, want)
		assert.Equal(t, []string{"before", "after"}, bodies(parts), want)
	}

	parts, err := ParseBody(mixed, bytes.Repeat([]byte("--b\r\n\r\nx\r\n"), 1000))
	assert.ErrorContains(t, err, "more than 64 parts")
	assert.Len(t, parts, maxParts)
}

func TestPartsOutliveTheBuffer(t *testing.T) {
	buffer := []byte("v=0")
	parts, err := ParseBody(TypeSDP, buffer)
	require.NoError(t, err)
	clear(buffer)
	assert.Equal(t, []Part{{Type: TypeSDP, Body: []byte("v=0")}}, parts)
}

// The standard library is the independent reader and writer.
func TestRandomBodiesAgreeWithMIME(t *testing.T) {
	r := rand.New(rand.NewPCG(2046, 1))
	pieces := []string{"\r", "\n", "\r\n", "--", "--part1", "part2", "\x00", "\xff", " "}
	for range 300 {
		var parts []Part
		var theirs bytes.Buffer
		writer := multipart.NewWriter(&theirs)
		require.NoError(t, writer.SetBoundary("b"))
		for range 1 + r.IntN(4) {
			p := Part{Type: "a/b", ID: "x@y", Disposition: "render", Body: []byte{}}
			for range r.IntN(8) {
				p.Body = append(p.Body, pieces[r.IntN(len(pieces))]...)
			}
			parts = append(parts, p)
			w, err := writer.CreatePart(map[string][]string{"Content-Type": {p.Type}, "Content-Id": {"<x@y>"}, "Content-Disposition": {p.Disposition}})
			require.NoError(t, err)
			_, err = w.Write(p.Body)
			require.NoError(t, err)
		}
		require.NoError(t, writer.Close())
		got, err := ParseBody(mixed, theirs.Bytes())
		require.NoError(t, err)
		require.Equal(t, parts, got)

		contentType, ours := EncodeMultipart(parts)
		_, parameters, err := mime.ParseMediaType(contentType)
		require.NoError(t, err)
		reader := multipart.NewReader(bytes.NewReader(ours), parameters["boundary"])
		for _, want := range parts {
			part, err := reader.NextRawPart()
			require.NoError(t, err)
			body, err := io.ReadAll(part)
			require.NoError(t, err)
			require.Equal(t, want.Body, body)
		}
		_, err = reader.NextRawPart()
		require.Equal(t, io.EOF, err)
	}
}

func TestSameID(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"<cid:a@b>", "<a@b>"}:         true,
		{" CID:a@b ", "a@b"}:           true,
		{"<cid:a%25x@b>", "<a%x@b>"}:   true,
		{"<cid:a%25x@b>", "<a%25x@b>"}: true,
		{"cid:a%2541@b", "a%41@b"}:     true,
		{"cid:a%2f@b", "cid:%61%2F@b"}: true,
		{"a+b@c", "a b@c"}:             false,
		{"a@b", "A@b"}:                 false,
		{"a@b", "a@bc"}:                false,
		{"", ""}:                       false,
		{"<>", "cid:"}:                 false,
	} {
		assert.Equal(t, want, SameID(pair[0], pair[1]), pair)
		assert.Equal(t, want, SameID(pair[1], pair[0]), pair)
	}
}

func FuzzParseBody(f *testing.F) {
	f.Add(mixed, []byte("--b\r\nContent-Type: multipart/x;boundary=c\r\n\r\n--c\nContent-ID: <a>\n\n1\n--c--\r\n--b--"))
	f.Add(mixed, []byte("--b\r\nContent-Transfer-Encoding:\r\n base64\r\n\r\nAw==\r\n--b\r\n\r\n2"))
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		parts, err := ParseBody(contentType, body)
		if err != nil {
			requireOneLine(t, err)
		}
		require.LessOrEqual(t, len(parts), maxParts)

		again, err := ParseBody(EncodeMultipart([]Part{{Type: TypeMSD, ID: contentType, Disposition: contentType, Body: body}}))
		require.NoError(t, err)
		require.Equal(t, []string{string(body)}, bodies(again))
	})
}
