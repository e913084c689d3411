package restic

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/wire"
)

func TestBothVersionsOfTheListing(t *testing.T) {
	r := newRig(t)
	if body := r.expect(200, "GET", "/repo/keys/", "").Body.String(); body != "[]\n" {
		t.Errorf("an empty folder lists as %q", body)
	}
	name := path.Base(r.post(Keys, "key"))
	r.post(Data, "pack")
	for accept, want := range map[string][2]string{
		"":       {version1, `["` + name + `"]`},
		version1: {version1, `["` + name + `"]`},
		version2: {version2, `[{"name":"` + name + `","size":3}]`},
	} {
		w := r.expect(200, "GET", "/repo/keys/", "", "Accept", accept)
		if got := [2]string{w.Header().Get("Content-Type"), strings.TrimSpace(w.Body.String())}; got != want {
			t.Errorf("accepting %q gives %q", accept, got)
		}
	}
}

func TestRanges(t *testing.T) {
	r := newRig(t)
	pack := r.post(Data, "0123456789")
	for _, c := range []struct {
		header, body, span string
		status             int
	}{
		{"", "0123456789", "", 200},
		{"bytes=0-", "0123456789", "bytes 0-9/10", 206},
		{"bytes=2-4", "234", "bytes 2-4/10", 206},
		{"bytes=9-9", "9", "bytes 9-9/10", 206},
		{"bytes=8-9223372036854775807", "89", "bytes 8-9/10", 206},
		{"bytes=-3", "789", "bytes 7-9/10", 206},
		{"bytes=-30", "0123456789", "bytes 0-9/10", 206},
		{"bytes=10-", "", "bytes */10", 416},
		{"bytes=4294967296-4294967297", "", "bytes */10", 416},
		{"bytes=-0", "", "bytes */10", 416},
		{"bytes=4-2", "0123456789", "", 200},
		{"bytes=0-1,4-5", "0123456789", "", 200},
		{"pages=1-2", "0123456789", "", 200},
	} {
		w := r.expect(c.status, "GET", pack, "", "Range", c.header)
		if span := w.Header().Get("Content-Range"); span != c.span {
			t.Errorf("%q spans %q", c.header, span)
		}
		if c.body != "" && (w.Body.String() != c.body || w.Header().Get("Content-Length") != fmt.Sprint(len(c.body))) {
			t.Errorf("%q gives %q, with %v", c.header, w.Body, w.Header())
		}
	}
	if length := r.expect(200, "HEAD", pack, "").Header().Get("Content-Length"); length != "10" {
		t.Errorf("HEAD gives a length of %q", length)
	}
}

func TestOddRequestsChangeNothing(t *testing.T) {
	r := newRig(t)
	name := path.Base(pathOf(Data, "x"))
	for request, status := range map[string]int{
		"POST /repo/?create=true":                  200,
		"POST /repo?create=true":                   200,
		"POST /repo/":                              400,
		"DELETE /repo/":                            403,
		"GET /":                                    403,
		"POST /other/?create=true":                 403,
		"POST /other/data/" + name:                 403,
		"GET /repo2/config":                        403,
		"GET /REPO/config":                         403,
		"GET //repo/config":                        403,
		"GET /repo/../other/config":                400,
		"GET /repo/%2e%2e/other/config":            400,
		"GET /repo/data/..%2f..%2fgateway.key":     400,
		"GET /repo%2f..%2fother/config":            400,
		"POST /repo/data/..%5c" + name:             400,
		"POST /repo/./data/" + name:                400,
		"POST /repo/data/" + name + "%00":          400,
		"POST /repo/data/" + strings.ToUpper(name): 400,
		"POST /repo/data/2d/" + name:               400,
		"POST /repo/trees/" + name:                 400,
		"POST /repo/config/" + name:                400,
		"GET /repo/data/foobar":                    404,
		"GET /repo/config":                         404,
		"PUT /repo/data/" + name:                   405,
		"DELETE /repo/data/":                       405,
	} {
		method, target, _ := strings.Cut(request, " ")
		r.expect(status, method, target, "x")
	}
	w := r.expect(401, "POST", pathOf(Data, "x"), "x", "Authorization", "")
	if w.Header().Get("WWW-Authenticate") == "" || len(r.files) > 0 {
		t.Errorf("the answer has %v, and the store %v", w.Header(), r.files)
	}
}

func TestOnlyAnIdenticalUploadMayBeRepeated(t *testing.T) {
	r := newRig(t)
	pack := r.post(Data, "good")
	r.post(Data, "good")
	r.expect(400, "POST", pack, "evil")
	if body := r.expect(200, "GET", pack, "").Body.String(); body != "good" {
		t.Errorf("the pack is now %q", body)
	}
}

func TestTheDeleteAfterAFailedUploadSparesAGoodFile(t *testing.T) {
	r := newRig(t)
	pack := r.post(Data, "good")
	r.expect(400, "POST", pack, "torn")
	r.expect(200, "DELETE", pack, "")
	r.expect(200, "HEAD", pack, "")

	// Only that one DELETE is passed over, and none after an upload that worked.
	r.expect(200, "DELETE", pack, "")
	r.expect(404, "HEAD", pack, "")
	r.expect(400, "POST", pack, "torn")
	r.post(Data, "good")
	r.expect(200, "DELETE", pack, "")
	r.expect(404, "HEAD", pack, "")
}

func TestAppendOnlyDeletesNothingButLocks(t *testing.T) {
	r := newRig(t)
	r.expect(200, "POST", "/repo/config", "config", "user", "append")
	for _, file := range []string{"/repo/config", r.post(Data, "a"), r.post(Index, "b"), r.post(Keys, "c"), r.post(Snapshots, "d")} {
		r.expect(403, "DELETE", file, "", "user", "append")
		r.expect(200, "HEAD", file, "", "user", "append")
	}
	lock := r.post(Locks, "lock")
	r.expect(200, "DELETE", lock, "", "user", "append")
	r.expect(404, "HEAD", lock, "")
}

// dial makes a request over a real connection.
func (r rig) dial(method, path string, body io.Reader) (*http.Response, error) {
	server := httptest.NewServer(r.Server)
	r.t.Cleanup(server.Close)
	request, _ := http.NewRequestWithContext(r.t.Context(), method, server.URL+path, body)
	request.SetBasicAuth("full", "secret")
	return server.Client().Do(request)
}

func TestTheStatusLineSaysWhyEvenInTheMiddleOfALargeUpload(t *testing.T) {
	r := newRig(t)
	r.full = wire.Full.Errorf("no room\r\nX-Injected: ever")
	resp, err := r.dial("POST", pathOf(Data, "x"), bytes.NewReader(make([]byte, 16<<20)))
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if resp.Status != "507 no room  X-Injected: ever" {
		t.Errorf("the status is %q", resp.Status)
	}
}

func TestAnUploadNeedsALength(t *testing.T) {
	resp, err := newRig(t).dial("POST", pathOf(Data, "x"), io.MultiReader(strings.NewReader("x")))
	if err != nil {
		t.Fatal(err)
	}
	if resp.Body.Close(); resp.StatusCode != http.StatusLengthRequired {
		t.Errorf("the status is %q", resp.Status)
	}
}

func TestAListingThatFailsHalfwayIsNoListing(t *testing.T) {
	r := newRig(t)
	for i := range 200 {
		r.post(Data, fmt.Sprint(i))
	}
	for _, listed := range []int{1, 199} { // before and after the header has gone out
		r.set(func() { r.listed = listed })
		resp, err := r.dial("GET", "/repo/data/", nil)
		if err == nil {
			_, err = io.ReadAll(resp.Body)
			resp.Body.Close()
		}
		if err == nil {
			t.Errorf("a listing that broke after %d files arrived whole", listed)
		}
	}
}
