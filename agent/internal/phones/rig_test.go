package phones

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent/disperse"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab/phoneapp"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/lan"
)

const (
	testVault archive.Vault = "phone:anna"
	// packSize is what the rig's buffer aims at.
	packSize = 256 << 10
)

var testKey = phonebox.Key{1}

// rig is a gateway without a circle, and one phone.
type rig struct {
	*phoneapp.App
	t         *testing.T
	dir       string
	certainty atomic.Pointer[disperse.Certainty]
	outlook   atomic.Pointer[lan.Status]
	port      *Port
	stop      func()

	mu    sync.RWMutex // held for reading by each request
	boxes *Boxes
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{t: t, dir: t.TempDir()}
	r.certainty.Store(&disperse.Certainty{Ready: true})
	r.outlook.Store(&lan.Status{Waiting: "it is in no circle"})
	r.port = OpenPort(PortConfig{
		StateDir: t.TempDir(),
		Listen:   func() (*lan.Listener, error) { return lan.Listen("", "127.0.0.1:0") },
		Names:    func() []string { return []string{"127.0.0.1"} },
		Use: func(ctx context.Context, do func(context.Context, *Boxes) error) error {
			r.mu.RLock()
			defer r.mu.RUnlock()
			return do(ctx, r.boxes)
		},
	})
	r.start()
	t.Cleanup(func() {
		r.must(r.port.Close())
		r.stop()
	})
	added, err := r.boxes.add(t.Context(), identity.Key{}, phonebox.Add{
		Vault: testVault, Token: testKey.Token(), Public: testKey.Public(), WrappedKey: []byte("wrapped"),
		Credential: phonebox.Credential{User: "anna", PasswordHash: sha256.Sum256([]byte("secret"))},
	})
	r.must(err)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: added.Certificate})
	r.App = phoneapp.New(phoneapp.Login{URL: added.URL, User: "anna", Password: "secret", Certificate: string(certificate)})
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) start() {
	buf, err := buffer.Open(buffer.Config{Dir: r.dir, Size: 32 * packSize})
	r.must(err)
	boxes, err := Open(Config{
		Vaults: &vaults.Vaults{
			Buffer:    buf,
			SealKey:   func() identity.SealKey { return identity.SealKey{2} },
			Certainty: func() disperse.Certainty { return *r.certainty.Load() },
			Outlook:   func() lan.Status { return *r.outlook.Load() },
			Refusal:   func() error { return nil },
		},
		Generation: func() uint32 { return 1 }, IsComputer: func(archive.Vault) bool { return false }, Port: r.port,
	})
	r.must(err)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { boxes.Run(ctx) })
	r.stop = func() {
		cancel()
		running.Wait()
		r.mu.Lock()
		defer r.mu.Unlock()
		boxes.Close()
		r.must(buf.Close())
	}
	r.mu.Lock()
	r.boxes = boxes
	r.mu.Unlock()
	r.ready()
}

// ready waits for the box, however loaded the machine is.
func (r *rig) ready() (*box, *state) {
	r.t.Helper()
	b := r.boxes.box(testVault)
	for tries := 0; ; tries++ {
		s, err := b.ready(r.t.Context())
		if err == nil {
			return b, s
		} else if tries == 90 {
			r.t.Fatal(err)
		}
	}
}

// restart stops the gateway, which closes nothing in an orderly way, and lets meanwhile change its disk.
func (r *rig) restart(meanwhile func()) {
	r.stop()
	meanwhile()
	r.start()
}

func (r *rig) flush() phonebox.Flushed {
	r.t.Helper()
	b, s := r.ready()
	flushed, err := b.flushIf(s, always)
	r.must(err)
	return flushed
}

// spool returns the path of the one spool whose name begins with prefix.
func (r *rig) spool(prefix string) string {
	r.t.Helper()
	paths, _ := filepath.Glob(filepath.Join(r.dir, "spools", "*."+prefix+"*"))
	if len(paths) != 1 {
		r.t.Fatalf("the spools like %q are %q", prefix, paths)
	}
	return paths[0]
}

func (r *rig) edit(path string, change func([]byte) []byte) {
	content, err := os.ReadFile(path)
	r.must(errors.Join(err, os.WriteFile(path, change(content), 0o600)))
}

func random(size int) []byte {
	content := make([]byte, size)
	_, _ = rand.Read(content)
	return content
}

// files is the content of a folder, by name.
type files map[string][]byte

func (r *rig) put(all files) files {
	r.t.Helper()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		r.must(r.Put(r.t.Context(), name, all[name], 1))
	}
	return all
}

func (r *rig) do(status int, method, path string, body io.Reader, headers ...string) phoneapp.Answer {
	r.t.Helper()
	answer, err := r.Do(r.t.Context(), method, path, body, headers...)
	if err != nil || answer.Status != status {
		r.t.Fatalf("%s %s: %d %s (%v); want %d", method, path, answer.Status, strings.TrimSpace(answer.Body), err, status)
	}
	return answer
}

// expect fails unless the phone sees exactly these files in the top folder, and each decrypts to its content.
func (r *rig) expect(want files) {
	r.t.Helper()
	r.flush()
	listed, err := r.List(r.t.Context(), "")
	r.must(err)
	if got, want := slices.Sorted(maps.Keys(listed)), slices.Sorted(maps.Keys(want)); !slices.Equal(got, want) {
		r.t.Fatalf("the listing has %q; want %q", got, want)
	}
	for name, content := range want {
		if !bytes.Equal(r.read(name), content) {
			r.t.Errorf("%s has other content", name)
		}
	}
}

func (r *rig) read(path string) []byte {
	r.t.Helper()
	b, s := r.ready()
	e, _, err := s.index.find(strings.Split(path, "/"))
	r.must(err)
	var sealed, plain bytes.Buffer
	for id, part := range e.File.Parts {
		packs, err := s.index.packs(id)
		r.must(err)
		for _, p := range packs {
			content, err := b.vaults.Open(r.t.Context(), testVault, p.Name())
			if at, _ := p.Locate(part); err == nil {
				_, err = io.Copy(&sealed, io.NewSectionReader(content, at.Start, at.End-at.Start))
				r.must(errors.Join(err, content.Close()))
				break
			}
		}
	}
	r.must(testKey.Decrypter().Decrypt(&plain, &sealed, e.File.Size))
	return plain.Bytes()
}

// stored sums the sizes of the spools and the archives.
func (r *rig) stored() (bytes int64) {
	spools, _ := filepath.Glob(filepath.Join(r.dir, "spools", "*"))
	archives, _ := filepath.Glob(filepath.Join(r.dir, "archives", "*", "*"))
	for _, path := range append(spools, archives...) {
		if info, err := os.Stat(path); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}

// beginUpload sends the start of a file, and returns once most of that is on the disk. Closing
// the writer ends the file. finish returns the status, or 0 if none came.
func (r *rig) beginUpload(name string, start []byte) (rest *io.PipeWriter, finish func() int) {
	r.t.Helper()
	const unwritten = 65 << 10 // a segment waits for the byte after it
	goal := r.stored() + int64(len(start)) - unwritten
	body, rest := io.Pipe()
	status := make(chan int, 1)
	go func() {
		answer, _ := r.Do(r.t.Context(), "PUT", name, body)
		status <- answer.Status
	}()
	_, err := rest.Write(start)
	r.must(err)
	r.eventually("the upload is on the disk", func() bool { return r.stored() >= goal })
	return rest, func() int { return <-status }
}

func (r *rig) eventually(what string, holds func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(3 * time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// awaitUploadsEnded waits until the gateway has noticed that every upload is over.
func (r *rig) awaitUploadsEnded() {
	r.eventually("no upload is under way", func() bool { return len(r.boxes.allUploads) == 0 })
	r.ready()
}
