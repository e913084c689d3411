package e2e_test

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/coordinator/etcd/etcdtest"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/browser"
)

func TestFleetAdminAPINeedsTheTokenAndRunsTheCircle(t *testing.T) {
	t.Parallel()
	cert, key := etcdtest.Certificate(t)
	address, roots := lab.Address(), x509.NewCertPool()
	pem, _ := os.ReadFile(cert)
	roots.AppendCertsFromPEM(pem)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	c := lab.NewCircle(t, lab.Spec{
		Homes: 3, InProcess: true, Standalone: true, Flags: []string{"--location", "fr/rennes"},
		CoordinatorFlags: []string{"--http-listen", address, "--http-cert", cert, "--http-key", key},
	})
	awaitFleet(t, c.Coordinator, "all have groups", func(s admin.Status) bool { return s.Groups >= 3 })
	var token string
	expect := func(route, body string, code int, want string) {
		t.Helper()
		method, path, _ := strings.Cut(route, " ")
		req, _ := http.NewRequestWithContext(t.Context(), method, "https://"+address+path, strings.NewReader(body))
		req.Header.Set("Authorization", "Bearer "+token)
		resp, err := client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if got, _ := io.ReadAll(resp.Body); resp.StatusCode != code || !strings.Contains(string(got), want) {
			t.Errorf("%s gave %d, %s; want %d, %s", route, resp.StatusCode, got, code, want)
		}
	}
	for _, route := range []string{"GET status", "GET homes", "DELETE homes/1", "PUT homes/1/revocation", "POST tickets", "PUT policy", "GET other"} {
		expect(strings.Replace(route, " ", " /api/v1/", 1), "", 401, "admin token")
	}
	expect("GET /", "", 200, "Porch fleet")
	expect("GET /healthz", "", 200, "ok")
	expect("GET /readyz", "", 200, "ok")
	expect("GET /metrics", "", 200, "\nporch_coordinator_homes 3\n")

	token = c.Coordinator.Run("token").OK()
	expect("GET /backup", "", 404, "")
	expect("GET /api/v1/status", "", 200, `"homes":3,`)
	expect("GET /api/v1/homes?q=RENNES+home1", "", 200, `"total":1,`)
	expect("GET /api/v1/homes?q=paris", "", 200, `"homes":[],`)
	expect("GET /api/v1/homes?limit=1&after=1", "", 200, `"total":3,"next":2`)
	expect("GET /api/v1/homes?state=lost", "", 400, "expected one of")
	expect("GET /api/v1/homes/9", "", 404, "no home number 9")
	expect("POST /api/v1/tickets", `{"uses": 20, "expires": "365d"}`, 200, `"ticket":"porch`)
	expect("POST /api/v1/tickets", `{"uses": 0}`, 400, "at least one use")
	expect("POST /api/v1/tickets", `{"use": 5}`, 400, "unknown field")
	expect("PUT /api/v1/policy", `{"rules": [{"option": "upload_rate", "values": ["fast"]}]}`, 400, "upload_rate")
	expect("PUT /api/v1/policy", `{"rules": [{"option": "upload_rate", "values": ["2mbit"], "locked": true}]}`, 200, `"version":1`)
	expect("PUT /api/v1/homes/2/revocation", "", 200, "")
	expect("GET /api/v1/homes?state=revoked", "", 200, `"id":2,`)
	expect("DELETE /api/v1/homes/3", "", 200, "")
	expect("GET /api/v1/homes", "", 200, `"total":2,`)
	if out := c.Coordinator.Run("policy").OK(); !strings.HasSuffix(out, "'locked'\n\toption upload_rate '2mbit'") {
		t.Errorf("the policy is printed as:\n%s", out)
	}
	if err := os.Remove(filepath.Join(c.Coordinator.StateDir, "admin.token")); err != nil {
		t.Fatal(err)
	}
	expect("GET /api/v1/status", "", 401, "admin token")
}

func TestFleetConsoleShowsAndSearchesTheFleet(t *testing.T) {
	t.Parallel()
	address := lab.Address()
	c := lab.NewCircle(t, lab.Spec{
		Homes: 3, InProcess: true, Standalone: true, Flags: []string{"--redundancy", "1/2", "--location", "fr/rennes"},
		CoordinatorFlags: []string{"--http-listen", address, "--depot", t.TempDir()},
	})
	tab := browser.Open(t, "http://"+address+"/")
	tab.Fill("[name=token]", "a-guess")
	tab.Click("Sign in")
	tab.Await("main", "That is not the admin token.")
	tab.Fill("[name=token]", c.Coordinator.Run("token").OK())
	tab.Click("Sign in")
	tab.Await("main", "No group is at risk.", "3 of 3 homes online.", "endangered", "Reachability", "3 homes found.")

	c.Homes[1].Stop()
	c.Homes[2].Stop()
	tab.Await("main", "1 group is at risk.", "Holders online")
	tab.Inspect("fleet")
	tab.Fill("[name=q]", "home2")
	tab.Await("main", "1 home found.")
	tab.Await(".homes", "home2", "Away")
}
