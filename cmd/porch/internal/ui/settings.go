package ui

import (
	"context"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/knownfolder"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
)

func (s *Server) settingsRoutes(mux *http.ServeMux) {
	mux.Handle("POST /api/folders/suggest", page.JSON(suggestFolders))
	mux.Handle("POST /api/folders/measure", page.JSON(measureFolder))
	mux.Handle("POST /api/folders", onDevice(s, s.setFolders))
	mux.Handle("POST /api/rules", page.JSON(s.setRules))
	mux.Handle("POST /api/hold", onDevice(s, s.setHolding))
}

type suggestion struct {
	folder
	Advised bool `json:"advised"`
}

func suggestFolders(*http.Request, none) ([]suggestion, error) {
	list := []suggestion{}
	home, err := os.UserHomeDir()
	for _, known := range knownfolder.List() {
		if known.Path != home {
			list = append(list, suggestion{folderAt(known.Path), known.Name != "Downloads"})
		}
	}
	if err == nil {
		whole := suggestion{folderAt(home), len(list) == 0}
		whole.Name = "Your whole home folder"
		list = append(list, whole)
	}
	return list, nil
}

// measureLimit bounds the walk of one folder. Beyond it the size is a lower bound.
const measureLimit = 10 * time.Second

type folderRequest struct {
	Ref ref `json:"ref"`
}

type folderSize struct {
	Bytes   int64 `json:"bytes"`
	Files   int64 `json:"files"`
	AtLeast bool  `json:"at_least"`
}

func measureFolder(r *http.Request, request folderRequest) (size folderSize, err error) {
	root, err := localPath(request.Ref)
	if err != nil {
		return size, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), measureLimit)
	defer cancel()
	// The separator makes it follow a root that is a link, as a backup does.
	err = filepath.WalkDir(root+string(filepath.Separator), func(_ string, entry fs.DirEntry, err error) error {
		if ctx.Err() != nil {
			size.AtLeast = true
			return fs.SkipAll
		}
		if err != nil {
			size.AtLeast = true
			return nil
		}
		if info, err := entry.Info(); err == nil && info.Mode().IsRegular() {
			size.Files++
			size.Bytes += info.Size()
		}
		return nil
	})
	return size, err
}

type foldersRequest struct {
	Folders []ref `json:"folders"`
}

type foldersAnswer struct {
	Note string `json:"note,omitempty"`
}

func (s *Server) setFolders(ctx context.Context, d *companion.Device, request foldersRequest) (answer foldersAnswer, _ error) {
	if len(request.Folders) == 0 {
		return answer, wire.Invalid.Errorf("choose at least one folder")
	}
	var paths []string
	for _, r := range request.Folders {
		path, err := localPath(r)
		if err != nil {
			return answer, err
		}
		paths = append(paths, path)
	}
	plan, keepsAll, err := ops.PlanForVault(ctx, d)
	if err != nil {
		return answer, err
	}
	if keepsAll {
		answer.Note = ops.KeepsAllNote
	}
	first := len(plan.Paths) == 0
	plan.Paths = schedule.Convert[schedule.Path](withoutRepeats(plan, paths))
	if first {
		s.standIn.stepAside() // or the first backup would be begun, and stopped for the service
	}
	if _, err := ops.SetChosenPlan(s.folders, plan); err != nil {
		return answer, wire.Invalid.Errorf("%v", err)
	}
	if first {
		s.startService()
	}
	return answer, nil
}

// withoutRepeats drops the standard folders that another takes in, as when the whole
// home folder is ticked too. With rules of the person's own, it may not take them in.
func withoutRepeats(plan schedule.Plan, paths []string) []string {
	paths = slices.Compact(slices.Sorted(slices.Values(paths)))
	if plan.OneFileSystem || len(plan.Excludes)+len(plan.ExcludeFiles) > 0 {
		return paths
	}
	for _, known := range knownfolder.List() {
		others := slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return path == known.Path })
		if knownfolder.Covers(others, known.Path) {
			paths = others
		}
	}
	return paths
}

// rulesRequest changes what it names.
type rulesRequest struct {
	EverySeconds    *int32           `json:"every_seconds"`
	Keep            *snapshot.Policy `json:"keep"`
	Excludes        *string          `json:"excludes"` // a pattern to a line
	DefaultExcludes *bool            `json:"default_excludes"`
	DownloadCloud   *bool            `json:"download_cloud_files"`
}

func (s *Server) setRules(_ *http.Request, request rulesRequest) (none, error) {
	plan, err := s.folders.Plan()
	if err != nil {
		return none{}, err
	}
	if len(plan.Paths) == 0 {
		return none{}, wire.Conflict.Errorf("choose the folders to back up first")
	}
	if request.EverySeconds != nil {
		plan.Every = time.Duration(*request.EverySeconds) * time.Second
	}
	if plan.Every < time.Second {
		return none{}, wire.Invalid.Errorf("the time between backups must be a second or more")
	}
	if request.Keep != nil {
		plan.Keep = *request.Keep
	}
	if request.Excludes != nil {
		plan.Excludes = nil
		for line := range strings.Lines(*request.Excludes) {
			if pattern := strings.TrimRight(line, "\r\n"); strings.TrimSpace(pattern) != "" {
				plan.Excludes = append(plan.Excludes, schedule.Path(pattern))
			}
		}
	}
	if request.DefaultExcludes != nil {
		plan.DefaultExcludes = *request.DefaultExcludes
	}
	if request.DownloadCloud != nil {
		plan.DownloadCloud = *request.DownloadCloud
	}
	if _, err := s.folders.SetPlan(plan); err != nil {
		return none{}, wire.Invalid.Errorf("%v", err)
	}
	return none{}, nil
}

type holdRequest struct {
	Folder ref    `json:"folder"` // empty for the present one
	Size   string `json:"size"`
}

func (s *Server) setHolding(ctx context.Context, d *companion.Device, request holdRequest) (none, error) {
	var size units.Size
	if err := size.Set(request.Size); err != nil {
		return none{}, wire.Invalid.Errorf("%v", err)
	}
	if size > 0 && size < 1e6 {
		return none{}, wire.Invalid.Errorf("that is only %s; give a unit, as in 500 GB", size)
	}
	if offer, _ := d.Offer(); request.Folder == "" {
		request.Folder = ref(offer.Dir)
	}
	dir, err := localPath(request.Folder)
	if err != nil {
		return none{}, err
	}
	if _, err := d.Hold(ctx, dir, int64(size)); err != nil {
		return none{}, err
	}
	s.watcher.outdate()
	s.startService()
	return none{}, nil
}
