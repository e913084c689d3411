package e2e_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/repos"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// resticShell is a shell into which the lines of `porchd restic` were pasted.
type resticShell struct {
	t     *testing.T
	lines string
	home  string
}

func newResticShell(t *testing.T, gateway *lab.Home, args ...string) resticShell {
	t.Helper()
	need.Tool(t, "restic")
	return resticShell{t, gateway.Porchd(append([]string{"restic"}, args...)...).OK(), t.TempDir()}
}

func (s resticShell) run(args ...string) lab.Result {
	s.t.Helper()
	env := []string{"HOME=" + s.home, "XDG_CACHE_HOME=" + s.home, "RESTIC_PASSWORD=swordfish", "RESTIC_COMPRESSION=off"}
	return lab.Start(s.t, env, nil, slices.Concat([]string{"sh", "-c", s.lines + "\n" + `restic "$@"`, "sh"}, args)...).Wait()
}

// restores fails the test unless the latest snapshot is exactly the folder.
func (s resticShell) restores(folder string) {
	s.t.Helper()
	to := s.t.TempDir()
	s.run("restore", "latest", "--target", to).OK()
	lab.SameTree(s.t, folder, filepath.Join(to, folder))
}

// restClient speaks the protocol itself.
type restClient struct {
	t         testing.TB
	url       string
	transport *http.Transport
}

func newRESTClient(t testing.TB, gateway *lab.Home, args ...string) restClient {
	t.Helper()
	grant := lab.JSON[repos.Grant](gateway.Porchd(append([]string{"restic", "--json"}, args...)...))
	return restClientAt(t, strings.TrimPrefix(grant.URL, "rest:"), grant.Certificate)
}

func restClientAt(t testing.TB, url, certificate string) restClient {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(certificate))
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, MaxIdleConnsPerHost: 8}
	t.Cleanup(transport.CloseIdleConnections)
	return restClient{t, url, transport}
}

// try returns the status and the body, or 0 and why there is none.
func (c restClient) try(ctx context.Context, method, path string, body []byte, span string) (int, []byte) {
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, bytes.NewReader(body))
	if err != nil {
		return 0, []byte(err.Error())
	}
	if span != "" {
		request.Header.Set("Range", "bytes="+span)
	}
	resp, err := (&http.Client{Transport: c.transport, Timeout: lab.Patience}).Do(request)
	if err == nil {
		defer resp.Body.Close()
		if body, err = io.ReadAll(resp.Body); err == nil {
			return resp.StatusCode, body
		}
	}
	return 0, []byte(err.Error())
}

func (c restClient) expect(status int, method, path string, body []byte) string {
	c.t.Helper()
	got, answer := c.try(c.t.Context(), method, path, body, "")
	if got != status {
		c.t.Fatalf("%s %s: got %d %.200q, want %d", method, path, got, answer, status)
	}
	return string(answer)
}

// restFile is a file of random content.
type restFile struct {
	path    string
	content []byte
}

func newRESTFile(folder string, size int) restFile {
	content := make([]byte, size)
	_, _ = rand.Read(content)
	return restFile{fmt.Sprintf("%s/%x", folder, sha256.Sum256(content)), content}
}

// store uploads a new file, and retries as restic does.
func (c restClient) store(folder string, size int) restFile {
	c.t.Helper()
	f := newRESTFile(folder, size)
	c.retry(http.MethodPost, f.path, f.content, "")
	return f
}

func (c restClient) retry(method, path string, body []byte, span string) (answer []byte) {
	c.t.Helper()
	lab.Eventually(c.t, func() error {
		var status int
		status, answer = c.try(c.t.Context(), method, path, body, span)
		if status/100 != 2 && status != http.StatusServiceUnavailable {
			c.t.Fatalf("%s %s: %d %s", method, path, status, answer)
		}
		return lab.Unless(status/100 == 2, "%s", answer)
	})
	return answer
}

// reads fails the test unless a part of the file comes back as it was.
func (c restClient) reads(f restFile, offset, length int) {
	c.t.Helper()
	if !bytes.Equal(c.retry(http.MethodGet, f.path, nil, fmt.Sprintf("%d-%d", offset, offset+length-1)), f.content[offset:offset+length]) {
		c.t.Fatalf("%s is wrong from %d", f.path, offset)
	}
}
