package phones

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/disperse"
)

// The tests of this file replay what real clients are known to send.

func text(s string) io.Reader { return strings.NewReader(s) }

// chunked hides the length.
func chunked(s string) io.Reader { return io.MultiReader(text(s)) }

func (r *rig) has(got string, wants ...string) {
	r.t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			r.t.Errorf("%q is not in %s", want, got)
		}
	}
}

func (r *rig) holds(path, want string) {
	r.t.Helper()
	r.flush()
	if got := r.read(path); string(got) != want {
		r.t.Errorf("%s holds %q; want %q", path, got, want)
	}
}

func TestPhotoSync(t *testing.T) {
	r := newRig(t)
	r.do(207, "PROPFIND", "", nil, "Depth: 0")
	for _, status := range []int{201, 405} {
		r.do(200, "OPTIONS", "", nil)
		r.do(status, "MKCOL", "iPhone/", nil)
		r.do(status, "MKCOL", "iPhone/Recents/", nil)
	}
	r.do(201, "PUT", "iPhone/Recents/IMG_1.HEIC", text("photo"))
	r.holds("iPhone/Recents/IMG_1.HEIC", "photo")
}

func TestFolderSyncWithATemporaryFile(t *testing.T) {
	r := newRig(t)
	r.do(201, "PUT", "a.jpg.tacitpart", text("photo"))
	r.has(r.do(207, "PROPFIND", "a.jpg.tacitpart", nil, "Depth: 0").Body, "getcontentlength>5<")
	r.do(201, "MOVE", "a.jpg.tacitpart", nil, "Destination: "+r.At("a.jpg"))
	r.expect(files{"a.jpg": []byte("photo")})
}

func TestEasySync(t *testing.T) {
	r := newRig(t)
	r.do(404, "PROPFIND", "a+b.jpg", nil, "Depth: 0")
	put := r.do(201, "PUT", "a+b.jpg", text("photo"), "X-OC-MTime: 1600000000", "X-OC-CTime: 1")
	r.has(put.Header.Get("X-OC-Mtime"), "accepted")
	listed := r.do(207, "PROPFIND", "", nil, "Depth: 1").Body
	r.has(listed, "<d:href>/a%2Bb.jpg<", "Sun, 13 Sep 2020 12:26:40 GMT", put.Header.Get("ETag"))
	// It would download over the phone's copy if the ETag and the time changed.
	r.restart(func() {})
	if again := r.do(207, "PROPFIND", "", nil, "Depth: 1").Body; again != listed {
		t.Errorf("a restart changed the listing from %s to %s", listed, again)
	}
	r.do(201, "PUT", "c.jpg", text("other"))
	r.do(412, "MOVE", "a+b.jpg", nil, "Destination: "+r.At("c.jpg"), "Overwrite: F")
	r.do(204, "DELETE", "a+b.jpg", nil)
	r.expect(files{"c.jpg": []byte("other")})
}

func TestNothingIsCalledAbsentWhileTheCatalogueIsIncomplete(t *testing.T) {
	r := newRig(t)
	r.put(files{"a.jpg": random(9)})
	r.certainty.Store(&disperse.Certainty{Ready: true, Partial: true, Blind: true})
	for _, method := range []string{"PROPFIND", "HEAD", "DELETE", "MKCOL", "PUT"} {
		r.do(503, method, "unknown/b.jpg", nil)
	}
	r.do(503, "MOVE", "b.jpg", nil, "Destination: /c.jpg")
	r.do(207, "PROPFIND", "a.jpg", nil)
	r.do(201, "PUT", "b.jpg", text("new"))
	r.Password = "of a box that may yet turn up"
	r.do(503, "PROPFIND", "", nil)
	r.certainty.Store(&disperse.Certainty{Ready: true})
	r.do(401, "PROPFIND", "", nil)
}

func TestSeedvault(t *testing.T) {
	r := newRig(t)
	r.has(r.do(200, "OPTIONS", "", nil).Header.Get("DAV"), "1")
	r.do(404, "HEAD", "backup", nil)
	r.do(201, "MKCOL", "backup", nil)
	r.do(200, "HEAD", "backup", nil)
	r.do(201, "PUT", "backup/blob", chunked("data"))
	r.do(403, "PROPFIND", "backup", nil, "Depth: infinity")
	quota := `<propfind xmlns="DAV:"><prop><resourcetype/><quota-available-bytes/></prop></propfind>`
	r.has(r.do(207, "PROPFIND", "backup", text(quota), "Depth: 1").Body, "<d:collection/>", "/backup/blob", "<d:quota-available-bytes/></d:prop><d:status>HTTP/1.1 404")
	r.do(403, "GET", "backup/blob", nil) // so it cannot use a box
}

func TestDAVx5(t *testing.T) {
	r := newRig(t)
	empty := r.do(201, "PUT", "a.jpg", nil, "If-None-Match: *")
	r.do(412, "PUT", "a.jpg", nil, "If-None-Match: *")
	r.do(204, "PUT", "a.jpg", chunked("photo"), "If-Match: "+empty.Header.Get("ETag"))
	r.do(412, "PUT", "a.jpg", chunked("late"), "If-Match: "+empty.Header.Get("ETag"))
	r.holds("a.jpg", "photo")
}

func TestRcloneAndKopia(t *testing.T) {
	r := newRig(t)
	password := r.Password
	r.Password = ""
	r.has(r.do(401, "PUT", "p/1.f-9", bytes.NewReader(random(1<<20))).Header.Get("WWW-Authenticate"), "Basic")
	r.Password = password
	r.do(409, "PUT", "p/1.f-9", text("pack"))
	r.do(409, "MKCOL", "p/q", nil)
	r.do(201, "MKCOL", "p", nil)
	for _, status := range []int{201, 204} {
		r.do(201, "PUT", "p/1.f-9", text(http.StatusText(status)), "OC-Checksum: SHA1:0")
		r.do(status, "MOVE", "p/1.f-9", nil, "Destination: "+r.At("p/1.f"), "Overwrite: T")
	}
	if body := r.do(207, "PROPFIND", "p/1.f", nil, "Depth: 1").Body; strings.Count(body, "<d:response>") != 1 {
		t.Errorf("a file at depth 1 is %s", body)
	}
	r.holds("p/1.f", "No Content")
}

func TestFinderAndWindows(t *testing.T) {
	r := newRig(t)
	r.do(201, "PUT", "a.jpg", nil)
	r.do(405, "LOCK", "a.jpg", nil)
	patch := `<D:propertyupdate xmlns:D="DAV:" xmlns:Z="urn:schemas-microsoft-com:"><D:set><D:prop><Z:Win32FileAttributes>0</Z:Win32FileAttributes></D:prop></D:set></D:propertyupdate>`
	r.has(r.do(207, "PROPPATCH", "a.jpg", text(patch)).Body, "Win32FileAttributes", "403 Forbidden")
	r.do(200, "HEAD", "a.jpg", nil)
	r.do(400, "PUT", "a.jpg", chunked("pho"), "X-Expected-Entity-Length: 5")
	r.do(204, "PUT", "a.jpg", chunked("photo"), "X-Expected-Entity-Length: 5", "Expect: 100-continue")
	r.do(400, "PUT", "a.jpg", text("x"), "Content-Range: bytes 0-0/5")
	r.holds("a.jpg", "photo")
}

func TestNextcloudsAppsFindNoServer(t *testing.T) {
	newRig(t).do(403, "GET", "status.php", nil)
}

func TestFoldersMoveAndHideWithAllThatIsInThem(t *testing.T) {
	r := newRig(t)
	r.do(201, "MKCOL", "a", nil)
	r.do(201, "PUT", "a/x", text("photo"))
	r.do(405, "PUT", "a", text("file"))
	r.do(409, "PUT", "a/x/y", text("file"))
	r.do(403, "MOVE", "a", nil, "Destination: /a/b")
	r.do(403, "MOVE", "a/x", nil, "Destination: /a")
	r.do(403, "DELETE", "", nil)
	r.do(201, "MOVE", "a", nil, "Destination: /b")
	r.do(404, "HEAD", "a/x", nil)
	r.holds("b/x", "photo")
	r.do(204, "DELETE", "b", nil)
	r.do(201, "MKCOL", "b", nil)
	r.do(404, "HEAD", "b/x", nil)
}

func TestTheCertificateIsOneThatPhonesAccept(t *testing.T) {
	c, err := newCertificate([]string{"192.168.1.1", "porch.local"})
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := x509.ParseCertificate(c.DER)
	if err != nil {
		t.Fatal(err)
	}
	if key, ok := parsed.PublicKey.(*ecdsa.PublicKey); !ok || key.Curve != elliptic.P256() || parsed.IsCA {
		t.Errorf("its key is %T, and it is an authority: %v", parsed.PublicKey, parsed.IsCA)
	}
	if appleLimitBegins := time.Date(2019, 7, 1, 0, 0, 0, 0, time.UTC); !parsed.NotBefore.Before(appleLimitBegins) {
		t.Errorf("it begins at %s", parsed.NotBefore)
	}
	for _, name := range []string{"192.168.1.1", "porch.local"} {
		if err := parsed.VerifyHostname(name); err != nil {
			t.Error(err)
		}
	}
}
