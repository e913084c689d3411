package depot

import (
	"bytes"
	"encoding/xml"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// mockBucket answers the five requests of S3 that a depot makes, for the bucket
// "porch" and the access key "access".
type mockBucket struct {
	mu      sync.Mutex
	objects map[string][]byte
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
	case r.Method == http.MethodDelete:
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

// eachStorage runs a test on an empty folder and an empty bucket.
func eachStorage(t *testing.T, test func(*testing.T, Storage)) {
	server := httptest.NewServer(&mockBucket{objects: map[string][]byte{}})
	defer server.Close()
	for name, place := range map[string]string{"folder": t.TempDir(), "bucket": "s3+" + server.URL + "/porch/some/prefix"} {
		t.Run(name, func(t *testing.T) {
			storage, err := OpenStorage(Settings{Place: place, AccessKey: "access", SecretKey: "secret", Region: "here"})
			if err == nil {
				err = Claim(t.Context(), storage, [32]byte{1})
			}
			if err != nil {
				t.Fatal(err)
			}
			test(t, storage)
		})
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
