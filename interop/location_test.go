//go:build interop

package interop

import (
	"encoding/xml"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/interop/lab"
)

// findService is the query of RFC 5222 8.
type findService struct {
	Position string `xml:"location>Point>pos"`
	Service  string `xml:"service"`
}

const lostMapping = `<findServiceResponse xmlns="urn:ietf:params:xml:ns:lost1">
<mapping expires="NO-CACHE" lastUpdated="2025-01-01T00:00:00Z" source="lost.example" sourceId="1">
<displayName xml:lang="en">Nearest PSAP</displayName><service>%s</service><uri>sip:psap@%s</uri>
</mapping></findServiceResponse>`

// Kamailio's lost module reads the PIDF-LO, and routes the call by what a LoST server says of it.
func TestKamailioRoutesByLocation(t *testing.T) {
	l := lab.New(t)
	sipp := answering("-set", "hangup", "0")
	sipp.Address = "127.0.0.1:5071" // where only the mapping leads

	queries := make(chan findService, 8)
	lost := httptest.Server{Listener: l.Listen("127.0.0.1:8080"), Config: &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var query findService
			assert.NoError(t, xml.NewDecoder(r.Body).Decode(&query))
			queries <- query
			w.Header().Set("Content-Type", "application/lost+xml")
			fmt.Fprintf(w, lostMapping, query.Service, sipp.Address)
		}),
	}}
	lost.Start()
	defer lost.Close()

	l.Kamailio("WITH_LOST")
	psap := l.SIPpPSAP(sipp)
	call(l, "--automatic").Exits(0)
	psap.Exits(0)

	require.Len(t, queries, 1)
	query := <-queries
	var position [2]float64
	_, err := fmt.Sscan(query.Position, &position[0], &position[1])
	require.NoError(t, err, "gml:pos is %q", query.Position)
	assert.Equal(t, [2]float64{48.125, -11.5}, position)
	assert.Equal(t, automaticURN, query.Service)
}
