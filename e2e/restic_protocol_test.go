package e2e_test

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
)

// claim sends a POST that claims a length, and ends after body whatever that was.
func (c restClient) claim(length int64, path string, body []byte) int {
	c.t.Helper()
	at, _ := url.Parse(c.url)
	conn, err := tls.Dial("tcp", at.Host, c.transport.TLSClientConfig)
	if err != nil {
		c.t.Fatal(err)
	}
	defer conn.Close()
	login := http.Request{Header: http.Header{}}
	password, _ := at.User.Password()
	login.SetBasicAuth(at.User.Username(), password)
	fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: porch\r\nAuthorization: %s\r\nContent-Length: %d\r\n\r\n%s", at.Path+path, login.Header.Get("Authorization"), length, body)
	_ = conn.CloseWrite() // the answer shows whether it worked
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		c.t.Fatal(err)
	}
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestResticRequestsGetTheRightRefusals(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t, "home").Start()
	home.Pair("laptop")
	mine, theirs := newRESTClient(t, home, "mine"), newRESTClient(t, home, "theirs")
	secret, good, other := theirs.store("data", 100), mine.store("data", 1000), newRESTFile("data", 1000)
	mine.expect(200, "POST", "config", []byte("first"))

	mine.expect(400, "GET", "../theirs/"+secret.path, nil)
	mine.expect(400, "GET", "data/%2e%2e%2f%2e%2e%2fgateway.key", nil)
	mine.expect(404, "GET", secret.path, nil)
	trespasser := restClient{t, strings.Replace(mine.url, "/mine/", "/theirs/", 1), mine.transport}
	for _, method := range []string{"GET", "POST", "DELETE"} {
		trespasser.expect(403, method, secret.path, nil)
	}
	mine.expect(400, "POST", other.path, good.content)
	mine.expect(400, "POST", other.path, nil)
	for _, c := range []struct {
		what, path string
		length     int64
		want       int
	}{
		{"a short body", other.path, 1042, 400},
		{"a short body for a file that exists", good.path, 1042, 400},
		{"a short lock", "locks/" + path.Base(other.path), 1042, 400},
		{"a pack too large for this buffer", other.path, 32 << 20, 507},
		{"a pack too large for any", other.path, 1 << 40, 413},
		{"an oversized lock", "locks/" + path.Base(other.path), 1 << 20, 413},
	} {
		if got := mine.claim(c.length, c.path, other.content); got != c.want {
			t.Errorf("%s gets %d, want %d", c.what, got, c.want)
		}
	}
	mine.expect(403, "POST", "config", []byte("second"))

	// restic follows each failure with a DELETE.
	for _, file := range []string{"config", good.path, other.path} {
		mine.expect(200, "DELETE", file, nil)
	}
	lock := mine.store("locks", 200)
	home.Kill()
	home.Start()
	mine.transport.CloseIdleConnections()
	mine.reads(good, 0, 1000)
	mine.reads(lock, 0, 200)
	if config, packs := mine.expect(200, "GET", "config", nil), mine.expect(200, "GET", "data/", nil); config != "first" || strings.Contains(packs, ",") {
		t.Errorf("the config is %q, and the packs are %s", config, packs)
	}
}

func TestResticWithAFullBufferWaitsAndStillLocksAndLists(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t, "home", "--buffer-size", "4MiB").Start()
	home.Pair("laptop")
	client := newRESTClient(t, home, "repo")
	for range 3 {
		client.store("data", 1_000_000)
	}
	late := newRESTFile("data", 1_000_000)
	if why := client.expect(503, "POST", late.path, late.content); !strings.Contains(why, "buffer is full, and nothing is offsite") {
		t.Errorf("restic is told %q", why)
	}
	client.expect(200, "DELETE", client.store("locks", 200).path, nil)
	client.reads(client.store("snapshots", 300), 0, 300)
	client.expect(200, "GET", "data/", nil)

	lab.NewHome(t, "friend").Start().Join(home.Invite())
	client.retry("POST", late.path, late.content, "")
	client.reads(late, 0, len(late.content))
}

func TestResticPacksComeBackFromHoldersThatLearnNothing(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, Flags: []string{"--redundancy", "2/3", "--buffer-size", "8MiB"}})
	home, holders := c.Host, c.Homes[:3]
	home.Pair("laptop")
	client := newRESTClient(t, home, "tax-returns")
	files := []restFile{client.store("keys", 450), client.store("snapshots", 300), client.store("index", 2000)}
	const size = 1_000_000
	for i := range 11 {
		files = append(files, client.store("data", size+i))
	}
	before := home.Await("all is safe", isSafe).WAN.ReceivedBytes
	checkNothingShows(t, holders[0], files)

	first, second := files[3], files[4] // long since evicted
	var readers sync.WaitGroup
	for reader := range 5 {
		readers.Go(func() {
			for i := range 20 {
				offset := (reader*20 + i) * 9000
				if status, got := client.try(t.Context(), "GET", first.path, nil, fmt.Sprintf("%d-%d", offset, offset+99)); status != 206 || !bytes.Equal(got, first.content[offset:][:100]) {
					t.Errorf("reading at %d: %d %q", offset, status, got)
				}
			}
		})
	}
	readers.Wait()
	if received := home.Status().WAN.ReceivedBytes - before; received < size || received >= 2*size {
		t.Errorf("100 reads of one evicted pack fetched %d bytes", received)
	}

	// Rot on the gateway costs one more gathering, and restic never sees it.
	for _, file := range lab.Files(filepath.Join(home.BufferDir, "archives")) {
		if content, err := os.ReadFile(file); err == nil {
			clear(content[600:])
			_ = os.WriteFile(file, content, 0o600)
		}
	}
	for _, f := range append(files[:3:3], first) {
		client.reads(f, 0, len(f.content))
	}

	holders[0].Kill()
	holders[1].Kill()
	home.Await("they are away", func(s status.Status) bool { return s.Circle.HomesOnline == 1 })
	client.expect(200, "HEAD", second.path, nil)
	if why := client.expect(503, "GET", second.path, nil); !strings.Contains(why, "do not answer") {
		t.Errorf("restic is told %q", why)
	}
	for _, f := range files[:3] {
		client.expect(200, "GET", f.path, nil)
	}
	if packs := client.expect(200, "GET", "data/", nil); strings.Count(packs, ",") != 10 {
		t.Errorf("the packs are %s", packs)
	}
	holders[0].Start()
	client.reads(second, 0, size)
}

// checkNothingShows looks through a holder's disks for the repository's name and
// for its files' names, contents and sizes. The files are 3 small ones, and
// packs that differ by a few bytes.
func checkNothingShows(t *testing.T, holder *lab.Home, files []restFile) {
	t.Helper()
	telltales := [][]byte{[]byte("tax-returns")}
	for _, f := range files {
		hash, _ := hex.DecodeString(path.Base(f.path))
		telltales = append(telltales, hash[:16], []byte(path.Base(f.path)[:16]), f.content[:32])
		if len(f.content) > 17<<10 {
			telltales = append(telltales, f.content[16<<10:][:32]) // where the second block would begin
		}
	}
	sizes := map[int]int{}
	for _, file := range append(lab.Files(holder.StateDir), lab.Files(holder.BufferDir)...) {
		content, _ := os.ReadFile(file) // the index may be changing
		for _, telltale := range telltales {
			if bytes.Contains(content, telltale) || strings.Contains(file, string(telltale)) {
				t.Errorf("%s shows %q", file, telltale)
			}
		}
		if strings.HasPrefix(file, filepath.Join(holder.BufferDir, "blocks")) {
			sizes[len(content)]++
		}
	}
	if len(sizes) != 2 {
		t.Errorf("the holder's blocks should have two sizes, but have %v", sizes)
	}
}

func TestResticWithManyConnectionsMeetsNoLimit(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t, "home").Start()
	home.Pair("laptop")
	client := newRESTClient(t, home, "nas")
	var connections sync.WaitGroup
	for range 40 {
		connections.Go(func() {
			f := newRESTFile("data", 200_000)
			stored, why := client.try(t.Context(), http.MethodPost, f.path, f.content, "")
			if read, content := client.try(t.Context(), http.MethodGet, f.path, nil, ""); stored != http.StatusOK || !bytes.Equal(content, f.content) {
				t.Errorf("the upload gives %d %s, and reading it %d", stored, why, read)
			}
		})
	}
	connections.Wait()
}
