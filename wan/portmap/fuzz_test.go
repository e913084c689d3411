package portmap

import (
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"testing"
)

var testHop = hop{netip.MustParseAddr("192.168.0.2"), netip.MustParseAddr("192.168.0.1")}

func FuzzSearchAnswer(f *testing.F) {
	f.Add("HTTP/1.1 200 OK\r\nST: upnp:rootdevice\r\nLOCATION: http://192.168.0.1:5000/rootDesc.xml\r\n\r\n")
	f.Add("HTTP/1.1 200 OK\nLocation:http://192.168.0.1@192.168.0.9/\n")
	f.Fuzz(func(t *testing.T, answer string) {
		if location := locationIn(answer, testHop.router); location != nil && location.Hostname() != "192.168.0.1" {
			t.Errorf("%s is not on the router", location)
		}
	})
}

// cannedRouter answers from memory.
type cannedRouter struct{ description, outside, mapping string }

func (c cannedRouter) RoundTrip(req *http.Request) (*http.Response, error) {
	body, status := c.description, http.StatusOK
	if req.Method == http.MethodPost {
		action, _ := io.ReadAll(req.Body)
		if body = c.mapping; strings.Contains(string(action), "GetExternalIPAddress") {
			body = c.outside
		}
		if strings.Contains(body, "Fault") {
			status = http.StatusInternalServerError
		}
	}
	return &http.Response{StatusCode: status, ContentLength: int64(len(body)), Body: io.NopCloser(strings.NewReader(body))}, nil
}

// Whatever a router says, only a public address is ever given out as mapped.
func FuzzUPnPAnswers(f *testing.F) {
	envelope := func(body string) string {
		return `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>` + body + `</s:Body></s:Envelope>`
	}
	good := cannedRouter{
		`<root><device><deviceList><device><serviceList><service><serviceType>` + services[1] +
			`</serviceType><controlURL>/ctl</controlURL></service></serviceList></device></deviceList></device></root>`,
		envelope(`<R><NewExternalIPAddress>198.51.100.7</NewExternalIPAddress></R>`), envelope(`<R/>`),
	}
	f.Add(good.description, good.outside, good.mapping)
	f.Add(good.description, good.outside, envelope(`<s:Fault><detail><UPnPError><errorCode>718</errorCode></UPnPError></detail></s:Fault>`))
	f.Fuzz(func(t *testing.T, description, outside, mapping string) {
		router, mapped := cannedRouter{description, outside, mapping}, false
		for _, way := range fetchServices(t.Context(), router, &url.URL{Scheme: "http", Host: "192.168.0.1:5000"}) {
			var state State
			mapped = (&Mapper{port: 7451, hop: testHop}).tryMethod(t.Context(), way, &state) > 0
			if ip := state.Outer.Addr(); mapped && (!ip.IsGlobalUnicast() || ip.IsPrivate() || state.Outer.Port() == 0) {
				t.Errorf("mapped to %s", state.Outer)
			}
		}
		if router == good && !mapped {
			t.Error("a good router maps nothing")
		}
	})
}
