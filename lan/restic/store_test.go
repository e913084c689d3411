package restic

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// memory is a Store that fails when it is told to.
type memory struct {
	mu    sync.Mutex
	files map[File][]byte
	order []string // the contents saved
	// fault fails every call, and full only the saving of packs beyond room.
	fault, full error
	room        int
	// listed, if set, is how many files a listing yields before it fails.
	listed int
}

func (m *memory) set(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *memory) get(file File) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, ok := m.files[file]; !ok && m.fault == nil {
		return nil, wire.NotFound
	}
	return m.files[file], m.fault
}

func (m *memory) Stat(_ context.Context, file File) (int64, error) {
	content, err := m.get(file)
	return int64(len(content)), err
}

func (m *memory) List(_ context.Context, t Type, visit func(archive.Hash, int64) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	count := 0
	for file, content := range m.files {
		if file.Type == t && m.fault == nil {
			if err := visit(file.Hash, int64(len(content))); err != nil {
				return err
			}
			if count++; count == m.listed {
				return io.ErrNoProgress
			}
		}
	}
	return m.fault
}

func (m *memory) Read(_ context.Context, file File, _ int64, send func(io.ReaderAt)) error {
	content, err := m.get(file)
	if err == nil {
		send(bytes.NewReader(content))
	}
	return err
}

func (m *memory) Save(_ context.Context, file File, _ int64, body io.Reader) error {
	_, err := m.get(file)
	if err != wire.NotFound { //nolint:errorlint // never wrapped
		return err
	}
	err = nil
	m.set(func() {
		if file.Type == Data && m.full != nil && m.room == 0 {
			err = m.full
		} else if file.Type == Data {
			m.room = max(0, m.room-1)
		}
	})
	if err != nil {
		return err
	}
	content, err := io.ReadAll(body)
	if err == nil && file.Type != Config && sha256.Sum256(content) != file.Hash {
		err = ErrWrongHash
	}
	if err == nil {
		m.set(func() { m.files[file], m.order = content, append(m.order, string(content)) })
	}
	return err
}

func (m *memory) Delete(_ context.Context, file File) (err error) {
	m.set(func() {
		if err = m.fault; err == nil {
			delete(m.files, file)
		}
	})
	return err
}

// rig is a server with the repository "repo", and the users "full" and "append".
type rig struct {
	*Server
	*memory
	t *testing.T
}

func newRig(t *testing.T) rig {
	m := &memory{files: map[File][]byte{}}
	admit := func(user, password string) (Access, bool) {
		return Access{Repository: "repo", AppendOnly: user == "append", Store: m}, password == "secret"
	}
	return rig{&Server{Admit: admit}, m, t}
}

func pathOf(t Type, content string) string {
	return "/repo/" + string(t) + "/" + archive.Hash(sha256.Sum256([]byte(content))).String()
}

// do makes a request as "full". header is names and values in turn.
func (r rig) do(method, path, body string, header ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequestWithContext(r.t.Context(), method, path, strings.NewReader(body))
	request.SetBasicAuth("full", "secret")
	for i := 0; i < len(header); i += 2 {
		if header[i] == "user" {
			request.SetBasicAuth(header[i+1], "secret")
		} else {
			request.Header.Set(header[i], header[i+1])
		}
	}
	w := httptest.NewRecorder()
	r.ServeHTTP(w, request)
	return w
}

func (r rig) expect(status int, method, path, body string, header ...string) *httptest.ResponseRecorder {
	r.t.Helper()
	w := r.do(method, path, body, header...)
	if w.Code != status {
		r.t.Errorf("%s %s %q: got %d %s, want %d", method, path, header, w.Code, w.Body, status)
	}
	return w
}

func (r rig) post(t Type, content string) string {
	r.t.Helper()
	r.expect(http.StatusOK, http.MethodPost, pathOf(t, content), content)
	return pathOf(t, content)
}
