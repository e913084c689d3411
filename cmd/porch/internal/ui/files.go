package ui

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/companion/restore"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/thumbnail"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	restoreJob  = "restore"
	rowsPerPage = 100
	excerptSize = 4 << 10
)

func (s *Server) filesRoutes(mux *http.ServeMux) {
	mux.Handle("POST /api/files/dates", page.JSON(s.listDates))
	mux.Handle("POST /api/files/list", page.JSON(s.listFolder))
	mux.Handle("POST /api/files/search", onDevice(s, search))
	mux.Handle("POST /api/files/versions", onDevice(s, s.listVersions))
	mux.Handle("POST /api/files/picture", page.JSON(s.filePicture))
	mux.Handle("POST /api/files/excerpt", page.JSON(s.fileExcerpt))
	mux.Handle("POST /api/files/restore", page.JSON(s.restoreOne))
}

type date struct {
	Snapshot   string    `json:"snapshot"`
	Time       time.Time `json:"time"`
	Unfinished bool      `json:"unfinished,omitempty"`
	Foreign    bool      `json:"other_computer,omitempty"`
}

type dates struct {
	Dates []date   `json:"dates"` // newest first
	Notes []string `json:"notes,omitempty"`
}

func (s *Server) listDates(r *http.Request, _ none) (dates, error) {
	v, err := s.view(r.Context(), true)
	if err != nil {
		return dates{}, err
	}
	answer := dates{Dates: []date{}, Notes: v.notes}
	for _, snap := range slices.Backward(v.snapshots) {
		answer.Dates = append(answer.Dates, date{snap.ID(), snap.Time, snap.Checkpoint, snap.Foreign})
	}
	return answer, nil
}

// row is one version of a file or folder.
type row struct {
	location
	Name     string    `json:"name"`
	Path     string    `json:"path"` // on the device
	Type     string    `json:"type"`
	Size     int64     `json:"size"`
	Modified int64     `json:"modified"` // in Unix seconds, since a file's time may be any
	BackedUp time.Time `json:"backed_up"`
	Picture  bool      `json:"picture,omitempty"`
	Old      bool      `json:"old,omitempty"` // its backup could not read it, and repeated it
	Deleted  bool      `json:"deleted,omitempty"`
	Versions int       `json:"versions,omitempty"`
}

func rowOf(s *snapshot.Snapshot, inside string, e *tree.Entry) row {
	return row{
		location: location{s.ID(), ref(inside)},
		Name:     ops.Printable(e.Name),
		Path:     shownPath(s.Origin(inside)),
		Type:     typeName(e.Type),
		Size:     e.Size(),
		Modified: e.Modified.Seconds,
		BackedUp: s.Time,
		Picture:  e.Type == tree.File && thumbnail.Supports(e.Name),
		Old:      e.Is(tree.Stale),
	}
}

func typeName(t tree.Type) string {
	switch t {
	case tree.Dir:
		return "folder"
	case tree.File:
		return "file"
	}
	return "other"
}

// rows is a page of a longer list.
type rows struct {
	Rows   []row    `json:"rows"`
	Offset int      `json:"offset"`
	Total  int      `json:"total"`
	Notes  []string `json:"notes,omitempty"`
}

func pageOf[T any](all []T, offset int, describe func(T) row) rows {
	lastPage := max(0, len(all)-1) / rowsPerPage * rowsPerPage
	r := rows{Rows: []row{}, Offset: min(max(0, offset), lastPage), Total: len(all)}
	for _, one := range all[r.Offset:min(len(all), r.Offset+rowsPerPage)] {
		r.Rows = append(r.Rows, describe(one))
	}
	return r
}

type listRequest struct {
	location
	Filter string `json:"filter"`
	Offset int    `json:"offset"`
}

type folderRows struct {
	rows
	location
	Trail []row `json:"trail"` // the folders from the top down to this one
}

// listFolder goes up to the nearest folder that the snapshot has, so that a change of date never ends nowhere.
func (s *Server) listFolder(r *http.Request, request listRequest) (answer folderRows, err error) {
	v, snap, err := s.snapshotOf(r.Context(), request.location)
	if err != nil {
		return answer, err
	}
	dir := string(request.Ref)
	l, err := v.list(r.Context(), snap, dir)
	for errors.Is(err, fs.ErrNotExist) && dir != "" {
		dir = dir[:max(0, strings.LastIndexByte(dir, '/'))]
		l, err = v.list(r.Context(), snap, dir)
	}
	if err != nil {
		return answer, err
	}
	entries := l.entries
	if filter := fold(strings.TrimSpace(request.Filter)); filter != "" {
		entries = slices.DeleteFunc(slices.Clone(entries), func(e listed) bool { return !strings.Contains(e.folded, filter) })
	}
	answer = folderRows{location: location{snap.ID(), ref(dir)}, Trail: []row{}}
	answer.rows = pageOf(entries, request.Offset, func(e listed) row { return rowOf(snap, tree.Join(dir, e.Name), e.Entry) })
	if dir != string(request.Ref) {
		answer.Notes = []string{ops.Printable(path.Base(string(request.Ref))) + " is not in the backup of this date"}
	}
	for above := dir; above != ""; above = above[:max(0, strings.LastIndexByte(above, '/'))] {
		answer.Trail = slices.Insert(answer.Trail, 0, rowOf(snap, above, &tree.Entry{Name: path.Base(above), Type: tree.Dir}))
	}
	return answer, nil
}

type searchRequest struct {
	Text        string `json:"text"`
	OnlyDeleted bool   `json:"only_deleted"`
	Offset      int    `json:"offset"`
}

func search(ctx context.Context, d *companion.Device, request searchRequest) (rows, error) {
	text := strings.TrimSpace(request.Text)
	if text == "" && !request.OnlyDeleted {
		return rows{}, wire.Invalid.Errorf("type a name, or a part of one")
	}
	found, err := d.Find(ctx, cmp.Or(text, "*"))
	if err != nil {
		return rows{}, err
	}
	if request.OnlyDeleted {
		found.Files = slices.DeleteFunc(found.Files, func(f *companion.FoundFile) bool { return !f.Deleted })
		// What went last is most likely what is missed.
		slices.SortStableFunc(found.Files, func(a, b *companion.FoundFile) int {
			return cmp.Compare(newest(b).Last.Sequence, newest(a).Last.Sequence)
		})
	}
	answer := pageOf(found.Files, request.Offset, func(f *companion.FoundFile) row { return foundRow(f, newest(f)) })
	answer.Notes = found.Notes
	return answer, nil
}

func newest(f *companion.FoundFile) *companion.FoundVersion { return f.Versions[len(f.Versions)-1] }

func foundRow(f *companion.FoundFile, v *companion.FoundVersion) row {
	r := rowOf(v.Last, v.InSnapshot, v.Entry)
	r.Deleted = f.Deleted
	r.Versions = len(f.Versions)
	return r
}

// listVersions returns the newest first.
func (s *Server) listVersions(ctx context.Context, d *companion.Device, at location) ([]row, error) {
	_, snap, err := s.snapshotOf(ctx, at)
	if err != nil {
		return nil, err
	}
	origin := snap.Origin(string(at.Ref))
	// A pattern is trimmed, and takes a backslash for a separator. A bare name always finds itself.
	pattern := origin
	if name := path.Base(string(at.Ref)); strings.Contains(name, `\`) || strings.TrimSpace(name) != name {
		pattern = cmp.Or(strings.TrimSpace(name), "*")
	}
	found, err := d.Find(ctx, pattern)
	versions := []row{}
	for _, f := range found.Files {
		same := func(v *companion.FoundVersion) bool { return v.Last.Origin(v.InSnapshot) == origin }
		if !slices.ContainsFunc(f.Versions, same) {
			continue
		}
		for _, v := range slices.Backward(f.Versions) {
			versions = append(versions, foundRow(f, v))
		}
	}
	return versions, err
}

type previewRequest struct {
	location
	Side  int  `json:"side"`
	Fetch bool `json:"fetch"` // from the other homes, if need be
}

func (s *Server) openFile(ctx context.Context, request previewRequest) (*fileReader, error) {
	v, snap, err := s.snapshotOf(ctx, request.location)
	if err != nil {
		return nil, err
	}
	e, err := v.entry(ctx, snap, string(request.Ref))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, wire.NotFound.Errorf("that backup has no such file")
	} else if err != nil {
		return nil, err
	}
	if e.Type != tree.File {
		return nil, wire.Invalid.Errorf("only a file has a preview")
	}
	return &fileReader{ctx: ctx, vault: v.vault, onlyLocal: !request.Fetch, chunks: e.Content}, nil
}

func (s *Server) filePicture(r *http.Request, request previewRequest) (picture, error) {
	file, err := s.openFile(r.Context(), request)
	if err != nil {
		return picture{}, err
	}
	return pictureOf(r, file, request.Side)
}

// excerpt is the start of a file that is plain text.
type excerpt struct {
	Text      string `json:"text"`
	Elsewhere bool   `json:"elsewhere"` // it has to be fetched first
}

func (s *Server) fileExcerpt(r *http.Request, request previewRequest) (excerpt, error) {
	file, err := s.openFile(r.Context(), request)
	if err != nil {
		return excerpt{}, err
	}
	start, err := io.ReadAll(io.LimitReader(file, excerptSize))
	if errors.Is(err, errElsewhere) {
		return excerpt{Elsewhere: true}, nil
	}
	text := bytes.ToValidUTF8(start, nil)
	if bytes.IndexByte(text, 0) >= 0 || len(start)-len(text) >= utf8.UTFMax {
		return excerpt{}, err
	}
	return excerpt{Text: string(text)}, err
}

type restoreRequest struct {
	location
	Target ref `json:"target"` // empty for where it was
	Allow  ref `json:"allow"`  // what an earlier try gave as Confirm
}

type restoreOutcome struct {
	restore.Result
	Request restoreRequest `json:"request"`
	Placed  string         `json:"placed,omitempty"`
	Kept    int            `json:"kept"`
	KeptAs  string         `json:"kept_as,omitempty"` // the last of them
	Confirm *folder        `json:"confirm,omitempty"` // a place that this computer does not back up
}

func (s *Server) restoreOne(r *http.Request, request restoreRequest) (_ none, err error) {
	_, snap, err := s.snapshotOf(r.Context(), request.location)
	if err != nil {
		return none{}, err
	}
	if request.Ref == "" {
		return none{}, wire.Invalid.Errorf("choose a file or a folder")
	}
	o := restore.Options{Paths: []string{string(request.Ref)}, Progress: new(restore.Progress)}
	if request.Target != "" {
		if o.Target, err = localPath(request.Target); err != nil {
			return none{}, err
		}
	} else if o.Paths[0] = snap.Origin(o.Paths[0]); !filepath.IsAbs(o.Paths[0]) {
		return none{}, wire.Invalid.Errorf("this was backed up on another kind of system; save it elsewhere")
	}
	return none{}, startDeviceJob(s, restoreJob, func(ctx context.Context, d *companion.Device, j *job) (outcome restoreOutcome, err error) {
		outcome.Request = request
		j.track(func() progress.State {
			return progress.State{Done: o.Progress.BytesDone.Load(), Total: o.Progress.BytesTotal.Load()}
		})
		o.Problem = j.problem
		o.Note = j.note
		o.Placed = func(_, onDisk string) { outcome.Placed = shownPath(onDisk) }
		o.Kept = func(_, keptAs string) {
			outcome.Kept++
			outcome.KeptAs = ops.Printable(filepath.Base(keptAs))
		}
		if o.Target == "" {
			o.InPlace = &restore.InPlace{Confirm: func(path string) error {
				if path == string(request.Allow) {
					return nil
				}
				outcome.Confirm = new(folderAt(path))
				return fmt.Errorf("nothing was written, because this computer does not back up %s", ops.Printable(path))
			}}
		}
		if _, outcome.Result, err = d.Restore(ctx, snap.ID(), o); err != nil {
			return outcome, err
		}
		return outcome, ops.RestoreFailure(outcome.Result, o.Target)
	})
}
