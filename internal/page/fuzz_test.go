package page

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// Whatever is asked, the answer is JSON, and no public name passes that was not allowed.
func FuzzRequest(f *testing.F) {
	f.Add("192.168.1.1:7452", `{"name":"laptop"}`)
	f.Add("Router.LAN.", "\uFEFF{} ")
	f.Add("[fd00::1]", `{"nome":1}`)
	f.Add("lan.example.com", "")
	type request struct{ Name string }
	handler := Guard{}.Wrap(JSON(func(_ *http.Request, r request) (request, error) { return r, nil }))
	f.Fuzz(func(t *testing.T, host, body string) {
		r, w := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)), httptest.NewRecorder()
		r.Host = host
		handler.ServeHTTP(w, r)
		if !json.Valid(w.Body.Bytes()) || w.Code >= 500 || w.Code != http.StatusMisdirectedRequest && strings.HasSuffix(hostOf(host), ".com") && !strings.Contains(host, "%") {
			t.Errorf("%q under %q gives %d %s", body, host, w.Code, w.Body)
		}
	})
}
