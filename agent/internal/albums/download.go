package albums

import (
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/routersha"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

const (
	// devicePatience is how long a read waits before it tells the device why.
	devicePatience = 2 * time.Second
	maxDownloads   = 16 // running and waiting
	downloadTime   = time.Hour
	// retryPause is how long a failure is repeated to devices before the circle is asked again.
	retryPause = 3 * time.Second
	surveyLife = time.Minute
	maxSurveys = 32
	maxShelves = 16 // in one home's answer
)

var (
	errFetching   = wire.Unavailable.Errorf("fetching the album from other homes")
	errOutOfReach = album.ErrOutOfReach.Errorf("too few of the homes that have the album are on, or their copies are damaged; try again later, or when the sender's home is on")
)

// download is one attempt to bring an archive into the cache.
type download struct {
	done  chan struct{}
	err   error // these two are set before done is closed
	ended time.Time
}

// openCopy opens a pinned or cached archive. It drops one that is not what its hash says.
func (s *Service) openCopy(key albumKey, hash archive.Hash) (*buffer.File, error) {
	drop := func() error { return os.Remove(s.pinPath(key, hash)) }
	f, err := os.Open(s.pinPath(key, hash))
	if err != nil {
		drop = func() error { return s.Buffer.RemoveCopy(key.copyOf(hash), "") }
		if f, err = s.Buffer.OpenCopy(key.copyOf(hash)); err != nil {
			return nil, errors.Join(err, drop())
		}
	}
	sum := routersha.New()
	size, err := io.Copy(sum, f)
	if err != nil {
		return nil, errors.Join(err, f.Close()) // the last copy may read again on another day
	}
	if archive.Hash(sum.Sum(nil)) != hash {
		s.Log.Warn().Stringer("archive", hash).Msg("a copy of an album's archive was changed on the disk, and is dropped")
		return nil, errors.Join(archive.ErrWrongContent, f.Close(), drop())
	}
	return &buffer.File{SectionReader: io.NewSectionReader(f, 0, size), Closer: f}, nil
}

// openOrDownload returns an archive, or says after a moment why it is not here yet.
func (s *Service) openOrDownload(ctx context.Context, want read) (lan.Content, error) {
	if f, err := s.openCopy(want.albumKey(), want.hash); err == nil {
		return f, nil
	}
	d := s.startDownload(want)
	if d == nil {
		return nil, errFetching
	}
	wake.Wait(ctx, devicePatience, d.done)
	select {
	case <-d.done:
	default:
		if why := s.HeldBack(); why != "" {
			return nil, wire.Unavailable.Errorf("the album waits for this home's line: %s", why)
		}
		return nil, errFetching
	}
	if d.err != nil {
		return nil, d.err
	}
	f, err := s.openCopy(want.albumKey(), want.hash)
	if err != nil {
		return nil, errFetching // it was evicted already
	}
	return f, nil
}

// startDownload returns the download that is running or has just failed, or else starts one.
// It returns nil if there are too many.
func (s *Service) startDownload(want read) *download {
	id := want.albumKey().copyOf(want.hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	for other, d := range s.downloads {
		select {
		case <-d.done:
			if d.err == nil || time.Since(d.ended) > retryPause {
				delete(s.downloads, other)
			}
		default:
		}
	}
	if d := s.downloads[id]; d != nil || s.closed || len(s.downloads) >= maxDownloads {
		return d
	}
	d := &download{done: make(chan struct{})}
	s.downloads[id] = d
	s.tasks.Go(func() {
		defer close(d.done)
		d.err = s.download(s.ctx, want)
		d.ended = time.Now()
	})
	return d
}

// download brings an archive into the cache. If what is known of the circle does not
// suffice, it asks everybody afresh and tries once more.
func (s *Service) download(ctx context.Context, want read) error {
	ctx, cancel := context.WithTimeout(ctx, downloadTime)
	defer cancel()
	select {
	case s.downloading <- struct{}{}:
		defer func() { <-s.downloading }()
	case <-ctx.Done():
		return errFetching
	}
	err := s.downloadOnce(ctx, want, false)
	if errors.Is(err, album.ErrOutOfReach) {
		if _, err := s.search(ctx, want.pass, askEverybody); err != nil {
			return err
		}
		err = s.downloadOnce(ctx, want, true)
	}
	switch {
	case ctx.Err() != nil:
		return errFetching
	case errors.Is(err, album.ErrBadList):
		return wire.Invalid.Errorf("%v", err)
	}
	return err
}

// downloadOnce prefers the earlier of two versions, whose list the holders are sure to have.
func (s *Service) downloadOnce(ctx context.Context, want read, afresh bool) error {
	versions, err := s.granted(want.pass, want.album)
	for _, a := range slices.Backward(versions) {
		if err = s.ensureList(ctx, want.pass, a); err == nil {
			err = s.downloadFrom(ctx, want, a, afresh)
		}
		if !errors.Is(err, errNotInAlbum) && !errors.Is(err, album.ErrOutOfReach) {
			break
		}
	}
	return err
}

func (s *Service) downloadFrom(ctx context.Context, want read, a album.Album, afresh bool) error {
	e, position, err := s.store.find(want.pass.Owner, a.List, want.hash)
	if err != nil {
		return err
	}
	room, err := s.reserveCopy(ctx, int64(e.Size))
	if err != nil {
		return err
	}
	defer room.Release()
	f, discard, err := s.tempFile()
	if err != nil {
		return err
	}
	defer discard()
	query := album.StockQuery{Pass: want.pass, Album: a.ID, List: a.List, Page: uint16(position / album.StockPage)}
	offered := offersOf(s.surveyFor(ctx, query, position%album.StockPage, afresh), want, position%album.StockPage)
	t := &transfer{Service: s, want: want, entry: e, file: f}
	if err := t.fromAny(ctx, offered); err != nil {
		s.mu.Lock()
		delete(s.surveys, surveyKeyOf(query))
		s.mu.Unlock()
		return err
	}
	// It is synced because it may be pinned, and then be the last copy.
	if err := errors.Join(fault.Sync(f), f.Close()); err != nil {
		return err
	}
	return s.Buffer.AddCopy(room, want.albumKey().copyOf(want.hash), f.Name())
}

// reserveCopy makes room in the cache, and evicts nothing that a restore waits for. A
// buffer that is full of backups lends the room that it keeps for restores, while there is none.
func (s *Service) reserveCopy(ctx context.Context, size int64) (*buffer.Room, error) {
	need := buffer.Need{Use: buffer.Cached, Size: size, Want: math.MaxUint64}
	room, err := s.Buffer.Reserve(ctx, need)
	if errors.Is(err, buffer.ErrFull) && s.Buffer.Count(buffer.WantedArchives) == 0 {
		need.Use = buffer.Gathering
		return s.Buffer.Reserve(ctx, need)
	}
	return room, err
}

// ensureList fetches an album's list from any home that has the same version.
func (s *Service) ensureList(ctx context.Context, pass album.Pass, a album.Album) error {
	if s.store.hasList(pass.Owner, a.List) {
		return nil
	}
	beyondEnd := album.StockQuery{Pass: pass, Album: a.ID, List: a.List, Page: math.MaxUint16}
	why := errOutOfReach
	for _, patience := range []time.Duration{200 * time.Millisecond, untilAllAnswer} {
		answers := s.askStock(ctx, beyondEnd, func(survey) time.Duration { return patience })
		for _, r := range answers.replies {
			err := r.err
			if err == nil {
				err = s.fetchList(ctx, r.from, pass, a)
			}
			if err == nil {
				return nil
			}
			if errors.Is(err, wire.Unavailable) || errors.Is(err, wire.Full) {
				why = err
			}
		}
	}
	return why
}

func (s *Service) fetchList(ctx context.Context, from source, pass album.Pass, a album.Album) error {
	content, err := s.get(ctx, from, album.PeerPrefix+a.ID.String()+"/lists/"+a.List.String()+pass.Query())
	if err != nil {
		return err
	}
	defer content.Close()
	return s.addList(ctx, pass.Owner, a.List, content)
}

// get returns a body that is read at the pace of the line, and fails if its sender stalls.
func (s *Service) get(ctx context.Context, from source, path string) (io.ReadCloser, error) {
	ctx, watchdog := peer.Watch(ctx)
	req, err := wire.NewRequest(ctx, http.MethodGet, path, nil)
	var resp *http.Response
	if err == nil {
		resp, err = wire.Send(s.dial(from), req)
	}
	if err != nil {
		watchdog.Stop()
		return nil, err
	}
	content := watchdog.Theirs(resp.Body)
	if from.gateway != s.Gateway.Key() {
		content = s.Line.Receiving(ctx, scheduler.Flow{Class: readClass, Peer: from.gateway, ForOthers: true}, content)
	}
	return watchedBody{content, resp.Body, watchdog}, nil
}

type watchedBody struct {
	io.Reader
	body     io.Closer
	watchdog *peer.Watchdog
}

func (b watchedBody) Close() error {
	defer b.watchdog.Stop()
	return b.body.Close()
}

// transfer fills a file with one archive.
type transfer struct {
	*Service
	want  read
	entry album.Entry
	file  *os.File
	// later is the last reason that a home gave for asking again later, and fault a failure of this gateway's disk.
	later, fault error
}

// fromAny tries earlier readers, then k holders, then the owner, and last the depot, which
// costs money. The owner has sent the album once already, and a tenth reader costs it nothing.
func (t *transfer) fromAny(ctx context.Context, o offers) error {
	t.later = o.busy
	copyFrom := func(from source) bool { return t.succeeded(t.copyFrom(ctx, from)) }
	decodeFrom := func(g groupOffer) bool { return t.decodeFrom(ctx, g) }
	withDepot := func(g groupOffer) bool { return t.decodeFrom(ctx, g.withDepot()) }
	if slices.ContainsFunc(o.readers, copyFrom) || slices.ContainsFunc(o.groups, decodeFrom) || slices.ContainsFunc(o.owner, copyFrom) {
		return nil
	}
	hasDepot := t.Roster.View().Charter().Depot != circle.NoDepot
	switch {
	case hasDepot && slices.ContainsFunc(o.groups, withDepot):
		return nil
	case t.fault != nil:
		return t.fault
	case t.later != nil:
		return t.later
	}
	return errOutOfReach
}

func (t *transfer) succeeded(err error) bool {
	if errors.Is(err, wire.Unavailable) {
		t.later = err
	}
	if errors.Is(err, peer.ErrStalled) {
		t.later = wire.Unavailable.Errorf("the homes that have the album are busy with backups")
	}
	if errors.Is(err, archive.ErrWrongContent) || errors.Is(err, block.ErrBad) {
		t.Log.Warn().Err(err).Stringer("archive", t.want.hash).Msg("another home gave a wrong copy of an album's archive")
	}
	return err == nil
}

func (t *transfer) path() string {
	return album.PeerPrefix + t.want.album.String() + "/archives/" + t.want.hash.String()
}

func (t *transfer) copyFrom(ctx context.Context, from source) error {
	content, err := t.get(ctx, from, t.path()+t.want.pass.Query())
	if err != nil {
		return err
	}
	defer content.Close()
	return t.fill(func(w io.Writer) error {
		_, err := io.CopyN(w, content, int64(t.entry.Size))
		return err
	})
}

// fill has write produce the archive, and checks it. Whatever follows the listed size is
// dropped, so the file never outgrows the room that was reserved.
func (t *transfer) fill(write func(io.Writer) error) error {
	sum := routersha.New()
	out := &sizedWriter{to: io.MultiWriter(io.NewOffsetWriter(t.file, 0), sum), left: int64(t.entry.Size)}
	err := write(out)
	if out.fault != nil {
		t.fault = out.fault
	}
	if err == nil && archive.Hash(sum.Sum(nil)) != t.want.hash {
		return archive.ErrWrongContent
	}
	return err
}

type sizedWriter struct {
	to    io.Writer
	left  int64
	fault error
}

func (w *sizedWriter) Write(p []byte) (int, error) {
	var n int
	n, w.fault = w.to.Write(p[:min(int64(len(p)), w.left)])
	w.left -= int64(n)
	return len(p), w.fault
}
