package web

import (
	"errors"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/version"
)

func TestInstallersComeFromTheDiskOrElseFromTheDownloadURL(t *testing.T) {
	top := t.TempDir()
	folder, key := filepath.Join(top, "installers"), filepath.Join(top, "gateway.key")
	const onDisk, linked, empty = "porch_0.0.9_windows_amd64_setup.exe", "porch_0.0.9_amd64.deb", "porch_0.0.9_arm64.deb"
	if err := errors.Join(
		os.Mkdir(folder, 0o700), os.WriteFile(key, []byte("private"), 0o600), os.Symlink(key, filepath.Join(folder, linked)),
		os.WriteFile(filepath.Join(folder, onDisk), []byte("MZ"), 0o600), os.WriteFile(filepath.Join(folder, empty), nil, 0o600),
		os.WriteFile(filepath.Join(folder, "notes.txt"), []byte("private"), 0o600),
	); err != nil {
		t.Fatal(err)
	}
	s := open(t, t.TempDir())
	s.Gateway.Installers = func() string { return folder }
	s.DownloadURL = "https://example.org/porch"
	all := s.downloads()
	for _, d := range all[1:] {
		if d.URL != s.DownloadURL+"/"+d.File || !strings.HasPrefix(d.File, "porch_"+version.String()+"_") {
			t.Errorf("%s is offered as %+v", d.Title, d)
		}
	}
	link := "/" + all[0].URL
	if w := ask(s, "GET", link, ""); w.Body.String() != "MZ" || !strings.Contains(w.Header().Get("Content-Disposition"), onDisk) {
		t.Errorf("%s gives %d %q", link, w.Code, w.Body)
	}
	expect(t, "a made-up token", ask(s, "GET", "/download/guess/"+onDisk, ""), http.StatusForbidden)
	for _, name := range []string{linked, "notes.txt", "..%2Fgateway.key", "porch_0.0.8_amd64.deb"} {
		expect(t, name, ask(s, "GET", path.Dir(link)+"/"+name, ""), http.StatusNotFound)
	}
	s.Gateway.Installers = func() string { return "" }
	expect(t, "without the disk", ask(s, "GET", link, ""), http.StatusNotFound)
}
