package portmap

import (
	"encoding/hex"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/huin/goupnp/soap"
)

// permanentOnly is a router that refuses every lease but a permanent one.
type permanentOnly struct{ code string }

func (r permanentOnly) RoundTrip(req *http.Request) (*http.Response, error) {
	action, err := io.ReadAll(req.Body)
	body, status := `<R/>`, http.StatusOK
	if !strings.Contains(string(action), "<NewLeaseDuration>0<") {
		body = `<s:Fault><detail><UPnPError><errorCode>` + r.code + `</errorCode></UPnPError></detail></s:Fault>`
		status = http.StatusInternalServerError
	}
	body = `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>` + body + `</s:Body></s:Envelope>`
	return &http.Response{StatusCode: status, ContentLength: int64(len(body)), Body: io.NopCloser(strings.NewReader(body))}, err
}

func TestAPermanentLeaseIsTriedOnlyWhereItMayHelp(t *testing.T) {
	for code, wantMapped := range map[string]bool{"725": true, "402": true, "606": false} {
		router := upnp{&soap.SOAPClient{HTTPClient: http.Client{Transport: permanentOnly{code}}}, services[1]}
		_, _, err := router.add(t.Context(), netip.MustParseAddrPort("192.168.0.2:7451"), 7451)
		if (err == nil) != wantMapped {
			t.Errorf("after error %s, the result is %v", code, err)
		}
	}
}

func FuzzPCPResponse(f *testing.F) {
	request := pcpMessage{Nonce: pcpNonce{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}, Protocol: protocolUDP, InnerPort: 7451}
	good, _ := hex.DecodeString("02810000" + "00000e10" + "0000002a" + "000000000000000000000000" + // granted for an hour
		"0102030405060708090a0b0c" + "11000000" + "1d1b" + "2328" + "00000000000000000000ffffc6336407")
	response, ok := parsePCPResponse(good, request)
	outer, lasts, err := response.mapping()
	if !ok || err != nil || outer.String() != "198.51.100.7:9000" || lasts != time.Hour {
		f.Fatalf("a good response gives %s for %s (%t, %v)", outer, lasts, ok, err)
	}
	f.Add(good)
	f.Add(good[:24])
	f.Add([]byte{0, 0x81, 0, 1, 0, 0, 0, 42}) // NAT-PMP's word for an unknown version
	f.Fuzz(func(t *testing.T, packet []byte) {
		if response, ok := parsePCPResponse(packet, request); ok && (len(packet) < len(good) || response.Nonce != request.Nonce) {
			t.Errorf("%x passes for an answer", packet)
		}
	})
}
