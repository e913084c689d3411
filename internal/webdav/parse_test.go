package webdav

import (
	"bufio"
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/wire"
)

func TestPathsAreSplitOrRefused(t *testing.T) {
	for target, want := range map[string][]string{
		"/": nil, "//a//b/": {"a", "b"}, "/a+b%20c": {"a+b c"}, "/%ff/%2541": {"\xff", "%41"}, "https://any:1/a": {"a"}, "HTTP://any": nil, "/...": {"..."},
	} {
		if got, err := pathIn(target); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s is %q (%v); want %q", target, got, err, want)
		}
	}
	for _, target := range []string{
		"", "a", "ftp://x/a", "/..", "/a/%2e%2E/b", "/.", "/a%2Fb", "/é%2fb", "/a%00", "/%zz", "/a#b", "/a?b",
		"/" + strings.Repeat("a", MaxNameBytes+1), strings.Repeat("/a", MaxDepth+1), strings.Repeat("/"+strings.Repeat("a", 700), 3),
	} {
		if got, err := pathIn(target); !wire.Answered(err) {
			t.Errorf("%.40s is %q (%v)", target, got, err)
		}
	}
}

func TestATimeThatMakesNoSenseCountsAsNone(t *testing.T) {
	for text, want := range map[string]int64{"1600000000": 1600000000, "1600000000.75": 1600000000, "0": 0, "-86400": -86400} {
		if got := parseModified(text); got == nil || *got != want {
			t.Errorf("%q is %v", text, got)
		}
	}
	for _, text := range []string{"", "soon", "1600000000000", "99999999999999999999"} {
		if got := parseModified(text); got != nil {
			t.Errorf("%q is %d", text, *got)
		}
	}
}

// echoStore has a folder at every path, and in it one file named like the last name.
type echoStore struct {
	t *testing.T
	// listFault follows that file.
	listFault error
}

func (s echoStore) check(path []string) {
	again, err := pathIn(hrefOf(path, Info{Folder: true}))
	if err != nil || !slices.Equal(again, path) {
		s.t.Errorf("the path %q comes back as %q (%v)", path, again, err)
	}
}

func (s echoStore) Stat(path []string) (Info, error) {
	s.check(path)
	return Info{Name: strings.Join(path, ""), Folder: true}, nil
}

func (s echoStore) List(path []string, visit func(Info) error) error {
	return errors.Join(visit(Info{Name: strings.Join(path, "") + "x"}), s.listFault)
}

func (s echoStore) Put(_ context.Context, path []string, u Upload) (Info, bool, error) {
	s.check(path)
	n, err := io.Copy(io.Discard, u.Content)
	if err == nil && u.Size >= 0 && n != u.Size {
		s.t.Errorf("%d of %d bytes passed for a whole file", n, u.Size)
	}
	return Info{}, false, errors.Join(err, u.Allow(nil))
}

func (s echoStore) MakeFolder(_ context.Context, path []string) error { s.check(path); return nil }
func (s echoStore) Delete(_ context.Context, path []string) error     { s.check(path); return nil }

func (s echoStore) Move(_ context.Context, _, to []string, _ bool) (bool, error) {
	s.check(to)
	return false, nil
}

func serverOf(store Store) *Server {
	return &Server{Use: func(r *http.Request, do func(context.Context, Store) error) error { return do(r.Context(), store) }}
}

func TestAListingThatFailsHalfWayIsBrokenOff(t *testing.T) {
	server := httptest.NewServer(serverOf(echoStore{t, errors.New("the disk has gone")}))
	defer server.Close()
	request, _ := http.NewRequestWithContext(t.Context(), "PROPFIND", server.URL, nil)
	response, err := server.Client().Do(request)
	if err == nil {
		defer response.Body.Close()
		_, err = io.ReadAll(response.Body)
	}
	if err == nil {
		t.Fatal("half a listing arrived as a whole one")
	}
}

func FuzzRequest(f *testing.F) {
	const chunked = " HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n"
	f.Add("PROPFIND /a%20%3C%01b/ HTTP/1.1\r\nHost: x\r\nDepth: 1\r\n\r\n")
	f.Add("PROPFIND / HTTP/1.1\r\nHost: x\r\nContent-Length: 76\r\n\r\n" + `<propfind xmlns="DAV:"><prop><getetag/><o:x xmlns:o="o"/></prop></propfind> `)
	f.Add("PROPPATCH /a HTTP/1.1\r\nHost: x\r\nContent-Length: 80\r\n\r\n" + `<propertyupdate xmlns="DAV:"><set><prop><x>1</x></prop></set></propertyupdate>  `)
	f.Add("PUT /a" + chunked + "X-Expected-Entity-Length: 5\r\nX-OC-Mtime: 1.5\r\nIf-None-Match: *\r\n\r\n2\r\nab\r\n0\r\n\r\n")
	f.Add("PUT /a HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\n\r\nab")
	f.Add("MOVE /a HTTP/1.1\r\nHost: x\r\nDestination: https://x/b%2B\r\nOverwrite: F\r\n\r\n")
	f.Fuzz(func(t *testing.T, raw string) {
		request, err := http.ReadRequest(bufio.NewReader(strings.NewReader(raw)))
		if err != nil {
			return
		}
		answer := httptest.NewRecorder()
		serverOf(echoStore{t: t}).ServeHTTP(answer, request)
		if answer.Code != http.StatusMultiStatus {
			return
		}
		if err := xml.NewDecoder(bytes.NewReader(answer.Body.Bytes())).Decode(new(struct{})); err != nil {
			t.Fatalf("%v in %s", err, answer.Body)
		}
	})
}
