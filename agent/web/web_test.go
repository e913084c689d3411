package web

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/agent/events"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/page"
)

// open returns a server whose gateway can only be read: an action that gets
// through meets a nil function, and so fails the test.
func open(t *testing.T, dir string) *Server {
	t.Helper()
	s, err := Open(Config{StateDir: dir, Events: &events.Log{}, Hosts: page.Hosts{"porch.example.org"}, Gateway: Gateway{
		LimitAt: func(time.Time) string { return "" },
		Status: func() status.Status {
			return status.Status{Summary: "All is well.", Level: status.OK, Gateway: status.Gateway{Name: "private"}}
		},
	}})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// ask makes a request with headers given as name, value, name, value.
func ask(s *Server, method, path, body string, headers ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, "http://192.168.1.1:7452"+path, strings.NewReader(body)), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		if r.Header.Set(headers[i], headers[i+1]); headers[i] == "Host" {
			r.Host = headers[i+1]
		}
	}
	s.ServeHTTP(w, r)
	return w
}

func bearer(token string) []string { return []string{"Authorization", "Bearer " + token} }

func linkSecret(s *Server) string {
	_, secret, _ := strings.Cut(s.Link("gateway"), "#link=")
	return secret
}

func expect(t *testing.T, what string, w *httptest.ResponseRecorder, code int) (token string) {
	t.Helper()
	if w.Code != code {
		t.Errorf("%s: got %d %s, want %d", what, w.Code, w.Body, code)
	}
	var answer loggedIn
	_ = json.Unmarshal(w.Body.Bytes(), &answer) // most answers have no token
	return answer.Token
}

func TestEveryRouteWithoutALogin(t *testing.T) {
	s := open(t, t.TempDir())
	public := map[string]int{"/healthz": 200, "/api/v1/summary": 200, "/api/v1/login": 403, "/api/v1/password": 400}
	check := func(tokens ...string) {
		for _, r := range s.routes() {
			want, ok := public[r.path]
			if !ok {
				want = http.StatusUnauthorized
			}
			for _, token := range tokens {
				w := ask(s, r.method, r.path, "{}", bearer(token)...)
				if expect(t, r.path, w, want); strings.Contains(w.Body.String(), "private") {
					t.Errorf("%s tells a guest %s", r.path, w.Body)
				}
			}
		}
	}
	check("", "guess")
	reading, _ := s.ReadToken(false)
	check("", reading[1:], linkSecret(s))
	if got := ask(s, "GET", "/api/v1/summary", "").Body.String(); got != `{"summary":"All is well.","level":"ok","password_set":false}`+"\n" {
		t.Errorf("the summary is %s", got)
	}
	for _, r := range s.routes() {
		if _, ok := public[r.path]; ok {
			continue
		} else if r.method == "GET" && r.path != "/api/v1/restic" {
			expect(t, "reading "+r.path, ask(s, r.method, r.path, "", bearer(reading)...), http.StatusOK)
		} else {
			expect(t, "the read token at "+r.path, ask(s, r.method, r.path, "", bearer(reading)...), http.StatusForbidden)
		}
	}
}

func TestEveryRouteFromAForeignOriginOrUnderAForeignName(t *testing.T) {
	s := open(t, t.TempDir())
	login := bearer(s.logins.Issue())
	for _, r := range append(s.routes(), route{method: "GET", path: "/"}, route{method: "GET", path: "/app.js"}) {
		for _, host := range []string{"evil.example:7452", "192.168.1.1.evil.example", "lan.evil.example.", "xporch.example.org"} {
			w := ask(s, r.method, r.path, "{}", append(login, "Host", host, "Origin", "http://"+host)...)
			if expect(t, host+r.path, w, http.StatusMisdirectedRequest); w.Header().Get("Content-Security-Policy") != page.Policy {
				t.Errorf("%s has no policy", r.path)
			}
		}
		if r.method == "GET" {
			continue
		}
		for _, foreign := range [][]string{
			{"Origin", "https://evil.example"}, {"Origin", "null"}, {"Origin", "http://192.168.1.1"}, {"Origin", "http://192.168.1.1:8080"},
			{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"},
		} {
			if w := ask(s, r.method, r.path, "{}", append(login, foreign...)...); w.Code != http.StatusForbidden || !strings.Contains(w.Body.String(), "another site") {
				t.Errorf("%s with %v: %d %s", r.path, foreign, w.Code, w.Body)
			}
		}
		if w := ask(s, "OPTIONS", r.path, "", "Origin", "https://evil.example"); w.Header().Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%s lets another site in", r.path)
		}
		if r.path != "/api/v1/restic" {
			expect(t, "a GET of "+r.path, ask(s, "GET", r.path, "", login...), http.StatusMethodNotAllowed)
		}
	}
	for _, host := range []string{"192.168.1.1", "[fd00::1]:7452", "openwrt:7452", "OpenWrt.lan.:7452", "router.home.arpa", "Porch.Example.org:443"} {
		expect(t, host, ask(s, "GET", "/", "", "Host", host), http.StatusOK)
	}
}

func TestOnlyAFreshLinkOrThePasswordSetsThePassword(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		s := open(t, dir)
		set := func(proof, value, password string) *httptest.ResponseRecorder {
			return ask(s, "POST", "/api/v1/password", `{"`+proof+`":"`+value+`","password":"`+password+`"}`)
		}
		stale := linkSecret(s)
		time.Sleep(LinkLifetime)
		link, spare := linkSecret(s), linkSecret(s)
		expect(t, "no link", set("link", "", "guest's choice"), 403)
		expect(t, "a stale link", set("link", stale, "guest's choice"), 403)
		expect(t, "a short password", set("link", link, "short"), 400)
		first := expect(t, "the link", set("link", link, "first password"), 200)
		expect(t, "the link again", set("link", link, "guest's choice"), 403)
		expect(t, "an older link", set("link", spare, "guest's choice"), 403)
		expect(t, "a wrong password", set("current", "", "guest's choice"), 401)
		second := expect(t, "the password", set("current", "first password", "second password"), 200)
		expect(t, "the old login", ask(s, "GET", "/api/v1/status", "", bearer(first)...), 401)
		expect(t, "the new login", ask(s, "GET", "/api/v1/status", "", bearer(second)...), 200)
		expect(t, "logging out", ask(s, "POST", "/api/v1/logout", "", bearer(second)...), 200)
		expect(t, "after that", ask(s, "GET", "/api/v1/status", "", bearer(second)...), 401)

		s = open(t, dir)
		login := func(password string) *httptest.ResponseRecorder {
			return ask(s, "POST", "/api/v1/login", `{"password":"`+password+`"}`)
		}
		third := expect(t, "after a restart", login("second password"), 200)
		for range 5 {
			expect(t, "a guess", login("first password"), 401)
		}
		expect(t, "too many guesses", login("second password"), 429)
		expect(t, "guessing by the other route", set("current", "second password", "third password"), 429)
		time.Sleep(loginLifetime)
		expect(t, "a month-old login", ask(s, "GET", "/api/v1/status", "", bearer(third)...), 401)

		if err := os.WriteFile(filepath.Join(dir, accountFile), nil, 0o600); err != nil {
			t.Fatal(err)
		}
		s = open(t, dir)
		expect(t, "with the file damaged", login(""), 403)
	})
}

func TestAMalformedActionDoesNothing(t *testing.T) {
	s := open(t, t.TempDir())
	login := bearer(s.logins.Issue())
	for _, c := range [][2]string{
		{"pause", `{"for":"soon"}`}, {"pause", `{"for":"0s"}`}, {"pause", `{"for":3600}`}, {"pause", `{"fore":"1h"}`}, {"pause", `for=1h`},
		{"pause", `{} {"for":"1h"}`}, {"undelete", `{"within":"-1d"}`}, {"invite", `{"uses":0}`}, {"pair", `{"name":`},
	} {
		expect(t, c[1], ask(s, "POST", "/api/v1/"+c[0], c[1], login...), http.StatusBadRequest)
	}
	expect(t, "a long ticket", ask(s, "POST", "/api/v1/join", strings.Repeat(" ", 1<<20), login...), http.StatusRequestEntityTooLarge)
}

func TestThePageIsSmallAndSelfContained(t *testing.T) {
	s, total := open(t, t.TempDir()), 0
	outside := regexp.MustCompile(`https?://[^/\s"']+`)
	for _, route := range page.Files(http.NewServeMux(), files) {
		path := strings.TrimSuffix(strings.TrimPrefix(route, "GET "), "{$}")
		w := ask(s, "GET", path, "")
		if total += w.Body.Len(); w.Code != http.StatusOK || w.Header().Get("Content-Type") == "" {
			t.Errorf("%s: %d %v", path, w.Code, w.Header())
		}
		for _, url := range outside.FindAllString(w.Body.String(), -1) {
			if url != "http://www.w3.org" { // the name of SVG's namespace
				t.Errorf("%s mentions %s", path, url)
			}
		}
		expect(t, path+" again", ask(s, "GET", path, "", "If-None-Match", w.Header().Get("ETag")), http.StatusNotModified)
	}
	if t.Logf("the page is %d bytes", total); total >= 150_000 {
		t.Error("that is not under 150 kB")
	}
}

func TestEveryRouteAndMetricIsDocumented(t *testing.T) {
	var doc []byte
	pages := []string{"../../docs/reference/api.md", "../../docs/reference/status-page.md"}
	for _, page := range pages {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		doc = append(doc, text...)
	}
	s := open(t, t.TempDir())
	s.Gateway.Status = func() status.Status { return status.Status{Buffer: status.Buffer{Ready: true}} }
	var names []string
	for _, r := range s.routes() {
		names = append(names, r.method+" "+r.path)
	}
	for _, kind := range status.Kinds {
		names = append(names, string(kind))
	}
	scrape := ask(s, "GET", "/metrics", "", bearer(s.logins.Issue())...).Body.String()
	for _, match := range regexp.MustCompile(`# TYPE (\w+)`).FindAllStringSubmatch(scrape, -1) {
		names = append(names, match[1])
	}
	for _, name := range names {
		if !strings.Contains(string(doc), "`"+name+"`") {
			t.Errorf("%v lack %s", pages, name)
		}
	}
}
