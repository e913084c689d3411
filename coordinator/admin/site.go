package admin

import (
	"crypto/rand"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strings"

	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/smallfile"
	"github.com/porch-backup/porch/internal/wire"
)

//go:embed files
var files embed.FS

// minToken makes guessing hopeless, so that nobody need be locked out for trying.
const minToken = 20

// Token returns the admin token in a file, making one if there is none.
func Token(path string) (string, error) {
	data, err := smallfile.Read(path, smallfile.Limit)
	if errors.Is(err, fs.ErrNotExist) {
		data = []byte(rand.Text() + "\n")
		err = atomicfile.Write(path, data)
	}
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
	if len(token) < minToken || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("the token in %s must be one word of at least %d ASCII characters; delete the file to get a new one", path, minToken)
	}
	return token, nil
}

// Site serves the console, the API, metrics and health. The token's file is read
// for each request, so replacing it shuts the old token out at once.
func (a *API) Site(tokenFile string, hosts []string) http.Handler {
	api := a.Handler()
	guarded := http.NewServeMux()
	page.Files(guarded, files)
	guarded.HandleFunc("/api/", func(w http.ResponseWriter, r *http.Request) {
		if token, err := Token(tokenFile); err != nil || !page.Same(token, page.Bearer(r)) {
			page.Fail(w, wire.Stranger.Errorf("that is not the admin token; `porch-coordinator token` prints it"))
			return
		}
		if err := connlimit.Trust(r.Context(), "operator"); err != nil {
			page.Fail(w, err)
			return
		}
		api.ServeHTTP(w, r)
	})
	mux := http.NewServeMux()
	mux.Handle("/", page.Guard{Hosts: hosts, Option: "http_host"}.Wrap(guarded))
	mux.HandleFunc("GET /metrics", a.metrics)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		a.Coordinator.Fit() // which hangs if the coordinator does
		_, _ = io.WriteString(w, "ok\n")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !a.Coordinator.Fit() {
			http.Error(w, "the coordinator's store takes no changes, or it has yet to hear from the others", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n")
	})
	return mux
}
