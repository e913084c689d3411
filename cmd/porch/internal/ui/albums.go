package ui

import (
	"bytes"
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/progress"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	filesPerPage   = 120
	openGalleries  = 8
	thumbnailSide  = 360
	largeSide      = 1400
	albumsPatience = time.Minute
)

// albumShelf remembers the albums that the page was last shown, so that a thumbnail costs no search of the circle.
type albumShelf struct {
	mu        sync.Mutex
	albums    []companion.Album
	galleries []*companion.Gallery // the latest first
}

func (s *Server) albumRoutes(mux *http.ServeMux) {
	shelf := &albumShelf{}
	mux.Handle("POST /api/albums/list", onDevice(s, shelf.list))
	mux.Handle("POST /api/albums/files", onDevice(s, shelf.files))
	mux.Handle("POST /api/albums/keep", onDevice(s, shelf.keep))
	mux.Handle("POST /api/albums/follow", onDevice(s, followLink))
	mux.Handle("POST /api/albums/unfollow", onDevice(s, func(ctx context.Context, d *companion.Device, r albumRequest) (none, error) {
		return none{}, d.Albums().Unfollow(ctx, r.ID)
	}))
	mux.Handle("POST /api/albums/unshare", onDevice(s, shelf.unshare))
	mux.Handle("POST /api/albums/renew", onDevice(s, renewLink))
	mux.Handle("POST /api/albums/picture", page.JSON(func(r *http.Request, request albumRequest) (picture, error) {
		return shelf.picture(s, r, request)
	}))
	mux.Handle("POST /api/albums/share", page.JSON(func(_ *http.Request, request shareRequest) (none, error) {
		return none{}, s.startShare(request)
	}))
	mux.Handle("POST /api/albums/fetch", page.JSON(func(_ *http.Request, request albumRequest) (none, error) {
		return none{}, shelf.startFetch(s, request)
	}))
}

// albumRequest has the fields of all requests about one album or link.
type albumRequest struct {
	ID string `json:"id"`
	// Time only makes the page draw a new version afresh.
	Time  string `json:"time"`
	Words string `json:"words"`
	Link  string `json:"link"`
	Name  string `json:"name"`
	// File is a position among the album's files. Cover stands for its first picture.
	File  int  `json:"file"`
	Cover bool `json:"cover"`
	Large bool `json:"large"`
	Keep  bool `json:"keep"`
	To    ref  `json:"to"`
}

type shownAlbum struct {
	companion.Album
	Standing string `json:"standing"`
}

type albumList struct {
	Albums    []shownAlbum          `json:"albums"`
	Total     int                   `json:"total"`
	Follows   []companion.Following `json:"follows"`
	Audiences []companion.Audience  `json:"audiences"`
}

func (shelf *albumShelf) list(ctx context.Context, d *companion.Device, r albumRequest) (albumList, error) {
	ctx, cancel := context.WithTimeout(ctx, albumsPatience)
	defer cancel()
	library, err := d.Albums().Library(ctx)
	if err != nil {
		return albumList{}, err
	}
	shelf.mu.Lock()
	shelf.albums = library.Albums
	shelf.mu.Unlock()
	list := albumList{Albums: []shownAlbum{}, Total: len(library.Albums), Follows: library.Follows}
	for _, a := range library.Search(r.Words) {
		list.Albums = append(list.Albums, shownAlbum{a, ops.AlbumStanding(a)})
	}
	list.Audiences, err = d.Albums().Audiences(ctx)
	return list, err
}

func (shelf *albumShelf) album(id string) (companion.Album, error) {
	shelf.mu.Lock()
	defer shelf.mu.Unlock()
	i := slices.IndexFunc(shelf.albums, func(a companion.Album) bool { return a.ID == id })
	if i < 0 {
		return companion.Album{}, wire.NotFound.Errorf("that album is no longer shared; go back to the list of albums")
	}
	return shelf.albums[i], nil
}

func (shelf *albumShelf) gallery(ctx context.Context, d *companion.Device, id string) (*companion.Gallery, error) {
	a, err := shelf.album(id)
	if err != nil {
		return nil, err
	}
	shelf.mu.Lock()
	open := shelf.galleries
	shelf.mu.Unlock()
	if i := slices.IndexFunc(open, func(g *companion.Gallery) bool { return g.Shows(a) }); i >= 0 {
		return open[i], nil
	}
	g, err := d.Albums().Open(ctx, a)
	if err == nil {
		shelf.mu.Lock()
		shelf.galleries = append([]*companion.Gallery{g}, open[:min(len(open), openGalleries-1)]...)
		shelf.mu.Unlock()
	}
	return g, err
}

type albumFile struct {
	File    int    `json:"file"`
	Name    string `json:"name"`
	Bytes   int64  `json:"bytes"`
	Picture bool   `json:"picture"`
}

type albumFiles struct {
	Files []albumFile `json:"files"`
	More  int         `json:"more"`
}

// files returns a page of an album's files, from the request's on.
func (shelf *albumShelf) files(ctx context.Context, d *companion.Device, r albumRequest) (albumFiles, error) {
	ctx, cancel := context.WithTimeout(ctx, albumsPatience)
	defer cancel()
	g, err := shelf.gallery(ctx, d, r.ID)
	if err != nil {
		return albumFiles{}, err
	}
	first := min(max(r.File, 0), len(g.Files))
	end := min(first+filesPerPage, len(g.Files))
	answer := albumFiles{Files: []albumFile{}, More: len(g.Files) - end}
	for i, f := range g.Files[first:end] {
		answer.Files = append(answer.Files, albumFile{first + i, ops.Printable(f.Name), f.Bytes, f.HasPicture})
	}
	return answer, nil
}

// picture draws afresh what the sender made, so that none of its bytes reach the browser.
func (shelf *albumShelf) picture(s *Server, r *http.Request, request albumRequest) (picture, error) {
	d, err := s.openDevice(nil)
	if err != nil {
		return picture{}, err
	}
	defer d.Close()
	g, err := shelf.gallery(r.Context(), d, request.ID)
	if err != nil {
		return picture{}, err
	}
	if request.Cover {
		request.File = slices.IndexFunc(g.Files, func(f companion.GalleryFile) bool { return f.HasPicture })
		if request.File < 0 {
			return picture{}, nil
		}
	}
	content, err := d.Albums().Picture(r.Context(), g, request.File, request.Large)
	if err != nil {
		return picture{}, err
	}
	if request.Large {
		return pictureOf(r, bytes.NewReader(content), largeSide)
	}
	return pictureOf(r, bytes.NewReader(content), thumbnailSide)
}

func (shelf *albumShelf) keep(ctx context.Context, d *companion.Device, r albumRequest) (none, error) {
	a, err := shelf.album(r.ID)
	if err != nil {
		return none{}, err
	}
	return none{}, d.Albums().Keep(ctx, a, r.Keep)
}

func followLink(ctx context.Context, d *companion.Device, r albumRequest) (none, error) {
	_, err := d.Albums().Follow(ctx, r.Link)
	return none{}, err
}

// settled has what a person should know after a withdrawal or a renewal.
type settled struct {
	Notes []string `json:"notes"`
}

func settle(ctx context.Context, d *companion.Device) (settled, error) {
	spread, err := d.Albums().Settle(ctx)
	return settled{ops.AlbumCaveats(spread)}, err
}

func (shelf *albumShelf) unshare(ctx context.Context, d *companion.Device, r albumRequest) (settled, error) {
	a, err := shelf.album(r.ID)
	if err == nil {
		err = d.Albums().Unshare(ctx, a.Title, "")
	}
	if err != nil {
		return settled{}, err
	}
	return settle(ctx, d)
}

func renewLink(ctx context.Context, d *companion.Device, r albumRequest) (settled, error) {
	if _, err := d.Albums().Renew(ctx, r.Name); err != nil {
		return settled{}, err
	}
	return settle(ctx, d)
}

func trackAlbum(j *job, p *companion.AlbumProgress) {
	j.track(func() progress.State { return progress.State{Done: p.BytesDone.Load(), Total: p.BytesTotal.Load()} })
}

type shareRequest struct {
	Folder   ref    `json:"folder"`
	Title    string `json:"title"`
	Audience string `json:"audience"`
}

func (s *Server) startShare(r shareRequest) error {
	path, err := localPath(r.Folder)
	if err != nil {
		return err
	}
	return startDeviceJob(s, "share", func(ctx context.Context, d *companion.Device, j *job) (companion.Shared, error) {
		share := &companion.ShareJob{Path: path, Title: r.Title, Audience: r.Audience}
		share.LeftOut = func(path, why string) { j.note(ops.Printable(path) + " is left out: " + why) }
		trackAlbum(j, &share.Progress)
		shared, err := d.Albums().Share(ctx, share)
		for _, caveat := range ops.ShareCaveats(shared) {
			j.note(caveat)
		}
		return shared, err
	})
}

func (shelf *albumShelf) startFetch(s *Server, r albumRequest) error {
	to, err := localPath(r.To)
	if err != nil {
		return err
	}
	return startDeviceJob(s, "fetch", func(ctx context.Context, d *companion.Device, j *job) (companion.Fetched, error) {
		// The sender may have changed the album since the page listed it.
		library, err := d.Albums().Library(ctx)
		var a companion.Album
		if err == nil {
			a, err = library.Find(r.ID)
		}
		if err != nil {
			return companion.Fetched{}, err
		}
		fetch := &companion.FetchJob{To: to, Problem: func(path string, err error) { j.problem(ops.Printable(path), err) }}
		trackAlbum(j, &fetch.Progress)
		fetched, err := d.Albums().Fetch(ctx, a, fetch)
		if fetched.Earlier {
			j.note(ops.EarlierVersion)
		}
		fetched.Path = ops.Printable(fetched.Path)
		return fetched, err
	})
}
