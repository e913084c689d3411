package ui

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
)

// visitor calls a running Server as its page would.
type visitor struct {
	testing.TB
	server *Server
	token  string
}

func newFolders(t testing.TB) companion.Folders {
	dir := t.TempDir()
	return companion.Folders{State: dir, Cache: filepath.Join(dir, "cache")}
}

func serve(t testing.TB, f companion.Folders, host Host) *visitor {
	s, err := Listen(t.Context(), f, host)
	scenetest.Must(t, err)
	ended := make(chan error, 1)
	go func() { ended <- s.Serve() }()
	t.Cleanup(func() { scenetest.Must(t, <-ended) })
	v := &visitor{TB: t, server: s}
	v.token = post[loginAnswer](v, "/login", loginRequest{secretOf(s.Link())}).Token
	return v
}

func secretOf(link string) string {
	_, secret, _ := strings.Cut(link, "#link=")
	return secret
}

func (v *visitor) send(method, path, body string, change func(*http.Request)) (*http.Response, string) {
	v.Helper()
	request, err := http.NewRequest(method, "http://"+v.server.contact.Address+path, strings.NewReader(body))
	scenetest.Must(v, err)
	request.Header.Set("Authorization", "Bearer "+v.token)
	if change != nil {
		change(request)
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	scenetest.Must(v, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	scenetest.Must(v, err)
	return response, string(answer)
}

func post[Answer, Request any](v *visitor, path string, request Request) (answer Answer) {
	v.Helper()
	body, err := json.Marshal(request)
	scenetest.Must(v, err)
	response, text := v.send(http.MethodPost, path, string(body), nil)
	if response.StatusCode != http.StatusOK {
		v.Fatalf("%s: %s %s", path, response.Status, text)
	}
	scenetest.Must(v, json.Unmarshal([]byte(text), &answer))
	return answer
}

func (v *visitor) awaitJob(kind string) (j jobState) {
	v.Helper()
	lab.Eventually(v, func() error {
		j = v.server.jobs.states()[kind]
		return lab.Unless(!j.Running, "%s is still running: %+v", kind, j)
	})
	return j
}

func TestOnlyThePageOfThisUserIsAnswered(t *testing.T) {
	t.Parallel()
	v := serve(t, newFolders(t), Command)
	_, port, _ := strings.Cut(v.server.contact.Address, ":")
	header := func(name, value string) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(name, value) }
	}
	for name, c := range map[string]struct {
		change func(*http.Request)
		want   int
	}{
		"the page":           {header("Origin", "http://"+v.server.contact.Address), http.StatusOK},
		"no token":           {header("Authorization", ""), http.StatusUnauthorized},
		"a link for a token": {header("Authorization", "Bearer "+secretOf(v.server.Link())), http.StatusUnauthorized},
		"another port":       {header("Origin", "http://127.0.0.1:1"), http.StatusForbidden},
		"a file":             {header("Origin", "null"), http.StatusForbidden},
		"another site":       {header("Sec-Fetch-Site", "cross-site"), http.StatusForbidden},
		"a public name":      {func(r *http.Request) { r.Host = "example.org:" + port }, http.StatusMisdirectedRequest},
		"a name of the LAN":  {func(r *http.Request) { r.Host = "printer.local:" + port }, http.StatusMisdirectedRequest},
	} {
		response, text := v.send(http.MethodPost, "/api/picker", "{}", c.change)
		if response.StatusCode != c.want || len(response.Cookies()) > 0 {
			t.Errorf("%s gives %s %.100s, with the cookies %v", name, response.Status, text, response.Cookies())
		}
	}
	if response, _ := v.send(http.MethodPost, "/control/quit", "", nil); response.StatusCode != http.StatusUnauthorized {
		t.Errorf("a login passes for the key: %s", response.Status)
	}
	info, err := os.Stat(filepath.Join(v.server.folders.State, string(Command)))
	scenetest.Must(t, err)
	if info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
		t.Errorf("the key's file has the mode %v", info.Mode())
	}
}

func TestALinkWorksOnce(t *testing.T) {
	t.Parallel()
	f := newFolders(t)
	v := serve(t, f, Command)
	link, _ := FindLink(t.Context(), f)
	for _, want := range []int{http.StatusOK, http.StatusUnauthorized} {
		if response, text := v.send(http.MethodPost, "/login", fmt.Sprintf(`{"link":%q}`, secretOf(link)), nil); response.StatusCode != want {
			t.Errorf("got %s %s, want %d", response.Status, text, want)
		}
	}
	if _, err := Listen(t.Context(), f, Command); !errors.Is(err, ErrServed) {
		t.Errorf("a second command gets %v", err)
	}
	if !QuitCommand(t.Context(), f) || QuitCommand(t.Context(), f) {
		t.Error("it should quit once")
	}
}

func TestWhoeverHasThePortAfterACrashIsNotBelieved(t *testing.T) {
	t.Parallel()
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"proof":%q,"link":"http://127.0.0.1/"}`, strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
	}))
	defer other.Close()
	f := newFolders(t)
	scenetest.Must(t, wire.Save(filepath.Join(f.State, string(Service)), contactVersion, contact{other.Listener.Addr().String(), "key", "proof"}))
	if link, found := FindLink(t.Context(), f); found {
		t.Errorf("got %s", link)
	}
}

func TestTheContactFileKeepsItsFormat(t *testing.T) {
	if got := fmt.Sprintf("%x", wire.Encode(contact{"a", "k", "p"})); got != "a301616102616b036170" {
		t.Errorf("got %s", got)
	}
}

func TestAJobRunsOnceAtATimeAndCanBeStopped(t *testing.T) {
	t.Parallel()
	v := serve(t, newFolders(t), Command)
	work := func(ctx context.Context, j *job) (none, error) {
		for i := range 2 * maxJobLines {
			j.problem(fmt.Sprint(i), os.ErrPermission)
		}
		<-ctx.Done()
		return none{}, ctx.Err()
	}
	scenetest.Must(t, startJob(v.server, "test", work))
	if err := startJob(v.server, "test", work); !errors.Is(err, wire.Conflict) {
		t.Errorf("a second gets %v", err)
	}
	post[none](v, "/api/jobs/test/stop", none{})
	if j := v.awaitJob("test"); !j.Stopped || j.Error != "" || len(j.Problems) != maxJobLines || j.ProblemCount != 2*maxJobLines {
		t.Errorf("it ends as %+v", j)
	}
	post[none](v, "/api/jobs/test/stop", none{})
	if left := v.server.jobs.states(); len(left) > 0 {
		t.Errorf("it is not dismissed: %v", left)
	}
}

func TestBadRequestsAreRefusedWithAReason(t *testing.T) {
	t.Parallel()
	v := serve(t, newFolders(t), Command)
	for request, says := range map[string]string{
		`/api/greet {"code":"hello"}`:            "code",
		`/api/setup/confirm {"words":[]}`:        "no sheet",
		`/api/folders/measure {"ref":"ZG9jcw"}`:  "whole path",
		`/api/folders/measure {"ref":"not 64!"}`: "base64",
		`/api/pause {"seconds":-1}`:              "up to 30 days",
		`/api/rules {"every_seconds":0}`:         "choose the folders",
		`/api/rules {"keep":{"daily":-1}}`:       "daily",
		`/api/backup {}`:                         "choose the folders",
		`/api/recover/restore {}`:                "at least one",
	} {
		path, body, _ := strings.Cut(request, " ")
		if response, text := v.send(http.MethodPost, path, body, nil); response.StatusCode/100 != 4 || !strings.Contains(text, says) {
			t.Errorf("%s gives %s %s", request, response.Status, text)
		}
	}
}
