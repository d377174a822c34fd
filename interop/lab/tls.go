//go:build interop

package lab

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"time"

	"github.com/stretchr/testify/require"
)

// Certificate makes a self-signed certificate for an IP address, and returns the paths of its two
// PEM files. The certificate's file also serves as the root that verifies it.
func (l *Lab) Certificate(name, ip string, expires time.Time) (certificate, key string) {
	l.t.Helper()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(l.t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.ParseIP(ip)},
		NotBefore: expires.AddDate(-1, 0, 0), NotAfter: expires,
	}
	certificateDER, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	require.NoError(l.t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(l.t, err)
	return l.Write(name+".crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificateDER})),
		l.Write(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
}
