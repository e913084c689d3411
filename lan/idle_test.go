package lan

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"golang.org/x/net/netutil"
)

func TestIdleConnectionsNeverShutANewcomerOut(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.Listener, server.Config.ConnState = netutil.LimitListener(server.Listener, maxConnections), new(idlers).note
	server.Start()
	defer server.Close()
	for i := range 2 * maxConnections {
		client := &http.Client{Transport: &http.Transport{}, Timeout: time.Minute}
		defer client.CloseIdleConnections()
		resp, err := client.Get(server.URL)
		if err != nil {
			t.Fatalf("client %d: %v", i, err)
		}
		resp.Body.Close()
	}
}
