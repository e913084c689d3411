package web

import (
	"errors"
	"io/fs"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/installer"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/version"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	// maxFolderEntries bounds the look at the folder of installers.
	maxFolderEntries = 1000
	// downloadTimeout is enough for an installer over poor Wi-Fi.
	downloadTimeout = 15 * time.Minute
)

// download is an installer that the pairing dialog offers. Without a URL it is only named.
type download struct {
	OS    string `json:"os"`
	Title string `json:"title"`
	File  string `json:"file"`
	URL   string `json:"url,omitempty"`
}

func (s *Server) installersFolder() string {
	if s.Gateway.Installers == nil {
		return ""
	}
	return s.Gateway.Installers()
}

// openInstallers opens the folder on the gateway's disk. No link in it leads outside.
func (s *Server) openInstallers() (*os.Root, error) {
	dir := s.installersFolder()
	// As a link, the folder could lead to the gateway's keys.
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
		return nil, fs.ErrNotExist
	}
	return os.OpenRoot(dir)
}

// filesOnDisk lists the plain files in the folder of installers, the newest first.
func (s *Server) filesOnDisk() (files []fs.FileInfo) {
	root, err := s.openInstallers()
	if err != nil {
		return nil
	}
	defer root.Close()
	folder, err := root.Open(".")
	if err != nil {
		return nil
	}
	defer folder.Close()
	files, _ = folder.Readdir(maxFolderEntries) // pairing goes on with what could be read
	files = slices.DeleteFunc(files, func(f fs.FileInfo) bool { return !f.Mode().IsRegular() || f.Size() == 0 })
	slices.SortFunc(files, func(a, b fs.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })
	return files
}

// downloads says where each installer is to be had: on the disk, or else at the download URL.
// A link cannot carry the login, so those to the disk have a token of their own.
func (s *Server) downloads() (all []download) {
	files := s.filesOnDisk()
	token := s.downloadTokens.Issue()
	for _, kind := range installer.All {
		d := download{OS: kind.OS, Title: kind.Title, File: kind.File(version.String())}
		i := slices.IndexFunc(files, func(f fs.FileInfo) bool { return f.Name() == d.File })
		if i < 0 {
			i = slices.IndexFunc(files, func(f fs.FileInfo) bool { return kind.Is(f.Name()) })
		}
		switch {
		case i >= 0:
			d.File = files[i].Name()
			d.URL = "download/" + token + "/" + d.File
		case s.DownloadURL != "":
			d.URL = s.DownloadURL + "/" + d.File
		}
		all = append(all, d)
	}
	return all
}

func (s *Server) serveDownload(w http.ResponseWriter, r *http.Request) {
	if !s.downloadTokens.Valid(r.PathValue("token")) {
		page.Fail(w, wire.Forbidden.Errorf("this link is too old; choose “Pair a computer” again"))
		return
	}
	if err := connlimit.Trust(r.Context(), "download"); err != nil {
		page.Fail(w, err)
		return
	}
	name := r.PathValue("file")
	file, err := s.openInstaller(name)
	if err != nil {
		page.Fail(w, wire.NotFound.Errorf("the gateway's disk has no such installer"))
		return
	}
	defer file.Close()
	deadline := time.Now().Add(downloadTimeout)
	control := http.NewResponseController(w)
	_ = errors.Join(control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)) // or else the server's own hold
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", `attachment; filename="`+name+`"`)
	http.ServeContent(w, r, "", time.Time{}, file)
}

func (s *Server) openInstaller(name string) (*os.File, error) {
	if !slices.ContainsFunc(installer.All, func(kind installer.Installer) bool { return kind.Is(name) }) {
		return nil, fs.ErrNotExist
	}
	root, err := s.openInstallers()
	if err != nil {
		return nil, err
	}
	defer root.Close()
	if info, err := root.Lstat(name); err != nil || !info.Mode().IsRegular() {
		return nil, fs.ErrNotExist
	}
	return root.Open(name)
}
