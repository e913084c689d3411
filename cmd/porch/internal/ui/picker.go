package ui

import (
	"encoding/base64"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/internal/knownfolder"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wire"
)

// ref is a path that goes to the page and back unchanged. JSON's strings cannot
// hold every name, so it travels in base64.
type ref string

func (r ref) MarshalText() ([]byte, error) {
	return base64.RawURLEncoding.AppendEncode(nil, []byte(r)), nil
}

func (r *ref) UnmarshalText(text []byte) error {
	decoded, err := base64.RawURLEncoding.AppendDecode(nil, text)
	*r = ref(decoded)
	return err
}

// folder is a folder on this computer. Name and Path are for showing.
type folder struct {
	Name string `json:"name"`
	Path string `json:"path"`
	Ref  ref    `json:"ref"`
}

func folderAt(path string) folder {
	name := filepath.Base(path)
	if filepath.Dir(path) == path {
		name = path
	}
	return folder{Name: ops.Printable(name), Path: shownPath(path), Ref: ref(path)}
}

// shownPath writes the home folder as ~, except on Windows, where people do not know that.
func shownPath(path string) string {
	home, _ := os.UserHomeDir()
	if rest, inHome := strings.CutPrefix(path, home+"/"); inHome && len(home) > 1 && runtime.GOOS != "windows" {
		path = "~/" + rest
	}
	return ops.Printable(path)
}

// localPath returns a path that came from the page, which must be absolute: the
// service's working folder means nothing to a person.
func localPath(r ref) (string, error) {
	if !filepath.IsAbs(string(r)) {
		return "", wire.Invalid.Errorf("choose a folder, or type its whole path")
	}
	return filepath.Clean(string(r)), nil
}

// maxSubfolders bounds one list of the picker. Any other can be typed.
const maxSubfolders = 500

type pickerRequest struct {
	Ref   ref    `json:"ref"`   // with no Typed either, the home folder
	Typed string `json:"typed"` // a path, which may begin with ~ or be relative to Ref
	Make  bool   `json:"make"`  // the folder, if it does not exist
}

type pickerAnswer struct {
	folder
	Parent     *folder  `json:"parent"`
	Subfolders []folder `json:"subfolders"`
	More       int      `json:"more"`
	Places     []folder `json:"places"`
}

func (s *Server) pickerRoutes(mux *http.ServeMux) {
	mux.Handle("POST /api/picker", page.JSON(listSubfolders))
}

func listSubfolders(_ *http.Request, request pickerRequest) (answer pickerAnswer, err error) {
	home, _ := os.UserHomeDir()
	path := string(request.Ref)
	if path == "" {
		path = home
	}
	if typed := ops.TypedPath(strings.TrimSpace(request.Typed)); filepath.IsAbs(typed) {
		path = typed
	} else {
		path = filepath.Join(path, typed)
	}
	if path, err = localPath(ref(path)); err != nil {
		return answer, err
	}
	if request.Make {
		if err := os.MkdirAll(path, 0o777); err != nil {
			return answer, wire.Invalid.Errorf("the folder cannot be made: %v", err)
		}
	}
	entries, err := os.ReadDir(path)
	if errors.Is(err, fs.ErrNotExist) {
		return answer, wire.NotFound.Errorf("there is no folder %s", ops.Printable(path))
	} else if err != nil {
		return answer, wire.Invalid.Errorf("that cannot be opened as a folder: %v", err)
	}
	answer = pickerAnswer{folder: folderAt(path), Subfolders: []folder{}, Places: places(home)}
	if parent := filepath.Dir(path); parent != path {
		answer.Parent = new(folderAt(parent))
	}
	for _, entry := range entries {
		inside := filepath.Join(path, entry.Name())
		mayBeFolder := entry.IsDir() || entry.Type()&(fs.ModeSymlink|fs.ModeIrregular) != 0
		if mayBeFolder && !strings.HasPrefix(entry.Name(), ".") && isFolder(inside) {
			answer.Subfolders = append(answer.Subfolders, folderAt(inside))
		}
	}
	slices.SortFunc(answer.Subfolders, func(a, b folder) int { return strings.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) })
	answer.More = max(0, len(answer.Subfolders)-maxSubfolders)
	answer.Subfolders = answer.Subfolders[:len(answer.Subfolders)-answer.More]
	return answer, nil
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// places returns the picker's shortcuts: the person's folders, and where disks appear.
func places(home string) []folder {
	first := folderAt(home)
	first.Name = "Home"
	list := []folder{first}
	for _, known := range knownfolder.List() {
		list = append(list, folderAt(known.Path))
	}
	disks := []string{"/Volumes", "/run/media", "/media", "/mnt"}
	if runtime.GOOS == "windows" {
		disks = nil
		for letter := 'C'; letter <= 'Z'; letter++ {
			disks = append(disks, string(letter)+`:\`)
		}
	}
	for _, path := range disks {
		if isFolder(path) {
			list = append(list, folderAt(path))
		}
	}
	return list
}
