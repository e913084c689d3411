package depot

import (
	"bytes"
	"encoding/xml"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// mockBucket answers the five requests of S3 that a depot makes, for the bucket
// "porch" and the access key "access".
type mockBucket struct {
	mu      sync.Mutex
	objects map[string][]byte
	// strictDelete answers 404 for an object that is not there, as Google's does.
	strictDelete bool
}

func (m *mockBucket) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	refuse := func(status int, code string) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, "<Error><Code>"+code+"</Code></Error>")
	}
	body, err := io.ReadAll(r.Body)
	m.mu.Lock()
	defer m.mu.Unlock()
	name, ours := strings.CutPrefix(r.URL.Path, "/porch/")
	object, found := m.objects[name]
	switch {
	case !strings.Contains(r.Header.Get("Authorization"), "Credential=access/"):
		refuse(http.StatusForbidden, "AccessDenied")
	case !ours:
		refuse(http.StatusNotFound, "NoSuchBucket")
	case err != nil:
		refuse(http.StatusBadRequest, "IncompleteBody")
	case name == "":
		m.list(w, r)
	case r.Method == http.MethodPut:
		m.objects[name] = body
	case r.Method == http.MethodDelete && (found || !m.strictDelete):
		delete(m.objects, name)
		w.WriteHeader(http.StatusNoContent)
	case !found:
		refuse(http.StatusNotFound, "NoSuchKey")
	default:
		http.ServeContent(w, r, name, time.Now(), bytes.NewReader(object))
	}
}

func (m *mockBucket) list(w http.ResponseWriter, r *http.Request) {
	type entry struct {
		Key  string
		Size int
	}
	var page struct {
		XMLName               xml.Name `xml:"ListBucketResult"`
		Contents              []entry
		IsTruncated           bool
		NextContinuationToken string
	}
	q := r.URL.Query()
	for _, name := range slices.Sorted(maps.Keys(m.objects)) {
		if strings.HasPrefix(name, q.Get("prefix")) && name > max(q.Get("start-after"), q.Get("continuation-token")) {
			if page.IsTruncated = len(page.Contents) == 2; page.IsTruncated {
				break
			}
			page.Contents, page.NextContinuationToken = append(page.Contents, entry{name, len(m.objects[name])}), name
		}
	}
	_ = xml.NewEncoder(w).Encode(page)
}

// mockSettings starts a server and returns the settings of a bucket on it.
func mockSettings(t *testing.T, handler http.Handler) Settings {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return Settings{Place: "s3+" + server.URL + "/porch/some/prefix", AccessKey: "access", SecretKey: "secret", Region: "here"}
}

// versitySettings starts a real S3 server on a folder, in which each folder is a bucket.
func versitySettings(t *testing.T) Settings {
	need.Time(t)
	program := need.Tool(t, "versitygw")
	root := t.TempDir()
	if err := os.Mkdir(filepath.Join(root, "porch"), 0o700); err != nil {
		t.Fatal(err)
	}
	address := lab.Address()
	server := lab.Start(t, nil, nil, program, "--access", "access", "--secret", "secret", "--port", address, "--quiet", "posix", root)
	lab.Eventually(t, func() error {
		if server.Ended() {
			t.Fatalf("versitygw has ended:\n%s", server.Stderr)
		}
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	return Settings{Place: "s3+http://" + address + "/porch/some/prefix", AccessKey: "access", SecretKey: "secret"}
}

func claimed(t *testing.T, settings Settings) Storage {
	t.Helper()
	storage, err := OpenStorage(settings)
	if err == nil {
		err = Claim(t.Context(), storage, [32]byte{1})
	}
	if err != nil {
		t.Fatal(err)
	}
	return storage
}

// eachStorage runs a test on an empty storage of each kind.
func eachStorage(t *testing.T, test func(*testing.T, Storage)) {
	for name, prepare := range map[string]func(*testing.T) Settings{
		"folder": func(t *testing.T) Settings { return Settings{Place: t.TempDir()} },
		"bucket": func(t *testing.T) Settings { return mockSettings(t, &mockBucket{objects: map[string][]byte{}}) },
		"bucket with strict deletion": func(t *testing.T) Settings {
			return mockSettings(t, &mockBucket{objects: map[string][]byte{}, strictDelete: true})
		},
		"versitygw": versitySettings,
	} {
		t.Run(name, func(t *testing.T) { test(t, claimed(t, prepare(t))) })
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// S3 ends a request that is idle for 20 seconds, and a gateway may pause for a minute.
func TestTheBucketNeverWaitsForASlowGateway(t *testing.T) {
	mock := &mockBucket{objects: map[string][]byte{}}
	var arriving atomic.Bool
	storage := claimed(t, mockSettings(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if arriving.Load() {
			t.Error("the request began while the gateway was still sending")
		}
		mock.ServeHTTP(w, r)
	})))
	content := bytes.Repeat([]byte("block"), 4<<20) // more than the sockets buffer
	rest := bytes.NewReader(content)
	arriving.Store(true)
	gateway := readerFunc(func(p []byte) (int, error) {
		n, err := rest.Read(p)
		arriving.Store(rest.Len() > 0)
		return n, err
	})
	if err := storage.Put(t.Context(), "a", gateway, int64(len(content))); err != nil {
		t.Fatal(err)
	}
	if got, err := readAll(t.Context(), storage, "a", 1<<30); err != nil || !bytes.Equal(got, content) {
		t.Errorf("%d bytes came back, %v", len(got), err)
	}
}

func TestWithoutATemporaryFolderABlockIsPassedStraightOn(t *testing.T) {
	storage := claimed(t, mockSettings(t, &mockBucket{objects: map[string][]byte{}}))
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "absent"))
	if err := storage.Put(t.Context(), "a", io.MultiReader(strings.NewReader("block")), 5); err != nil {
		t.Error(err)
	}
}

func TestABucketNeedsKeysThatWereGiven(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	for place, want := range map[string]string{
		"s3://127.0.0.1:1/porch": "needs keys", "s3://a:b@127.0.0.1:1/porch": "may not hold keys", "s3://porch": "s3://HOST", "ftp://127.0.0.1/porch": "s3://HOST",
		"s3:127.0.0.1/porch": "s3://HOST", "s3:/127.0.0.1/porch": "s3://HOST",
	} {
		if _, err := OpenStorage(Settings{Place: place}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v", place, err)
		}
	}
}
