package e2e_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

// resticSink is as much of restic's REST server as a backup needs. It counts
// the data and throws it away, so that only the line can slow restic down.
type resticSink struct {
	data  atomic.Int64
	mu    sync.Mutex
	files map[string][]byte
}

func (s *resticSink) Write(p []byte) (int, error) {
	s.data.Add(int64(len(p)))
	return len(p), nil
}

func (s *resticSink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path := r.URL.Path
	if strings.HasPrefix(path, "/data/") {
		_, _ = io.Copy(s, r.Body)
		return
	}
	body, _ := io.ReadAll(r.Body)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch content, ok := s.files[path]; {
	case r.Method == http.MethodPost:
		s.files[path] = body
	case r.Method == http.MethodDelete:
		delete(s.files, path)
	case strings.HasSuffix(path, "/"):
		names := []string{}
		for file := range s.files {
			if name, ok := strings.CutPrefix(file, path); ok {
				names = append(names, name)
			}
		}
		_ = json.NewEncoder(w).Encode(names)
	case ok:
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
	default:
		http.NotFound(w, r)
	}
}

// resticBackup prepares a backup from one home to another, with restic's
// defaults and Linux's usual congestion control.
func resticBackup(b *testing.B, from, to *netlab.Home, folder string) (begin func(), payload func() int64) {
	sink := &resticSink{files: map[string][]byte{}}
	var listener net.Listener
	if err := to.Gateway.Do(func() (err error) { listener, err = net.Listen("tcp4", to.Addr()+":8000"); return err }); err != nil {
		b.Fatal(err)
	}
	server := &http.Server{Handler: sink}
	go func() { _ = server.Serve(listener) }()
	b.Cleanup(func() { _ = server.Close() })
	from.Gateway.Run("", "ip", "route", "add", to.Addr(), "via", from.Provider(), "congctl", "cubic")
	restic := func(args ...string) *lab.Process {
		env := []string{"RESTIC_PASSWORD=benchmark", "RESTIC_REPOSITORY=rest:http://" + listener.Addr().String() + "/"}
		return lab.Start(b, env, nil, append(append(from.Gateway.Prefix(), need.Tool(b, "restic"), "--no-cache"), args...)...)
	}
	restic("init").Wait().OK()
	return func() { restic("backup", folder) }, sink.data.Load
}
