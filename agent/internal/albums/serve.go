package albums

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

var (
	errBadPass    = wire.Forbidden.Errorf("the pass was not made with the link, or not for this home")
	errWithdrawn  = wire.NotFound.Errorf("the sender has withdrawn the album")
	errNotInAlbum = wire.Conflict.Errorf("that is no part of the album as it is now; if its sender has just changed it, fetch it again")
	errNotHere    = wire.NotFound.Errorf("this home does not have that")
	errBusy       = wire.Unavailable.Errorf("too many albums are being read at once")
	errHeldBack   = wire.Unavailable.Errorf("a home that has the album has paused its uploads, or has reached its monthly cap")
)

// Route adds the routes for other gateways.
func (s *Service) Route(mux *http.ServeMux) {
	album.CallCompare.Handle(mux, s.serveCompare)
	album.CallGrant.Handle(mux, s.serveGrant)
	album.CallLookup.Handle(mux, s.serveLookup)
	album.CallStock.Handle(mux, s.serveStock)
	mux.Handle(album.PutListRoute, wire.Handler(s.takeList))
	mux.Handle(album.ListRoute, s.serveRead(s.openListFor))
	mux.Handle(album.ArchiveRoute, s.serveRead(s.openArchiveFor))
	mux.Handle(album.BlockRoute, s.serveRead(s.openBlockFor))
}

// read names an archive or a list of an album, and shows the right to it.
type read struct {
	pass  album.Pass
	album album.ID
	hash  archive.Hash
}

func parseRead(r *http.Request) (read, error) {
	pass, badPass := album.ParsePass(r.URL.Query().Get("pass"))
	id, badAlbum := album.ParseID(r.PathValue("album"))
	hash, badHash := archive.ParseHash(r.PathValue("hash"))
	if errors.Join(badPass, badAlbum, badHash) != nil {
		return read{}, wire.Invalid.Errorf("a read names an album and a hash, and shows a pass")
	}
	return read{pass, id, hash}, nil
}

// albumKey names an album among all homes'.
type albumKey struct {
	owner identity.Key
	id    album.ID
}

func (r read) albumKey() albumKey { return albumKey{r.pass.Owner, r.album} }

// copyOf names this gateway's copy of an archive. The album is part of the name, so that
// one album cannot reach another's copies by listing their hashes.
func (k albumKey) copyOf(hash archive.Hash) block.ArchiveID {
	sum := sha256.Sum256(slices.Concat(k.owner[:], k.id[:], hash[:]))
	return block.ArchiveID(sum[:])
}

// guest is a member of a fleet that is not in this gateway's view, for which the coordinator has vouched.
type guest struct {
	home    identity.Key
	vouched time.Time
}

const (
	maxGuests  = 256
	guestBeats = 10
	maxReaders = 64 // of one audience, that an owner tells of its changes
)

// IsGuest reports whether a gateway is a reader for which the coordinator has lately vouched.
func (s *Service) IsGuest(gateway identity.Key) bool {
	life := s.heartbeats(2 * guestBeats)
	s.mu.Lock()
	defer s.mu.Unlock()
	g, known := s.guests[gateway]
	return known && time.Since(g.vouched) < life
}

// admit returns the caller of a request, if it is a member and the pass is its own.
func (s *Service) admit(r *http.Request, pass album.Pass) (source, error) {
	key, addr := wan.Caller(r)
	m, err := s.Roster.Caller(r)
	switch {
	case err != nil && !s.inFleet():
		return source{}, err
	case err == nil && m.Standing == model.Removed:
		return source{}, circle.ErrRemoved
	case !pass.Valid():
		return source{}, errBadPass
	case s.store.version(pass.Owner, pass.Audience) == album.Version{}:
		return source{}, errNoGrant
	}
	reader := source{id: m.ID, home: m.Home(), gateway: key, addrs: []string{addr.String()}}
	if err != nil {
		reader.id = 0
		if reader.home, err = s.homeOfGuest(r.Context(), key); err != nil {
			return source{}, err
		}
	}
	if reader.home != pass.Reader {
		return source{}, errBadPass
	}
	return reader, nil
}

func (s *Service) inFleet() bool { return len(s.Roster.View().Charter().Coordinators) > 0 }

// homeOfGuest asks the coordinator whose gateway a key is. While none answers, its last word stands.
func (s *Service) homeOfGuest(ctx context.Context, gateway identity.Key) (identity.Key, error) {
	s.mu.Lock()
	g, known := s.guests[gateway]
	s.mu.Unlock()
	if known && time.Since(g.vouched) < s.heartbeats(guestBeats) {
		return g.home, nil
	}
	var home identity.Key
	err := errBusy
	if s.vouches.Allow() {
		home, err = album.CallVouch.Do(ctx, s.Roster.Coordinator(), gateway)
	}
	switch {
	case err != nil && known:
		return g.home, nil
	case errors.Is(err, wire.Unavailable):
		return home, errBusy
	case err != nil:
		return home, wire.Forbidden.Errorf("no coordinator can say whether the caller is a member")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if home.IsZero() {
		delete(s.guests, gateway)
		return home, wire.Forbidden.Errorf("only members of the circle are served")
	}
	putBounded(s.guests, maxGuests, gateway, guest{home, time.Now()})
	return home, nil
}

// granted returns the versions of an album that a pass opens: the newest, and perhaps one that stands in for it.
func (s *Service) granted(pass album.Pass, id album.ID) ([]album.Album, error) {
	g, err := s.store.grant(pass.Owner, pass.Audience)
	if err != nil {
		return nil, err
	}
	versions := g.Audience.Versions(id)
	if len(versions) == 0 {
		return nil, errWithdrawn
	}
	return versions[:min(len(versions), 2)], nil
}

func (s *Service) serveLookup(r *http.Request, q album.Lookup) (album.Newest, error) {
	reader, err := s.admit(r, q.Pass)
	if err != nil {
		return album.Newest{}, err
	}
	if q.Pass.Owner == s.me() {
		s.noteReader(q.Pass.Audience, reader)
	}
	if version := s.store.version(q.Pass.Owner, q.Pass.Audience); !version.After(q.Have) {
		return album.Newest{Version: version}, nil
	}
	g, err := s.store.grant(q.Pass.Owner, q.Pass.Audience)
	return album.Newest{Version: g.Version(), Grant: &g.signed}, err
}

func (s *Service) noteReader(audience identity.Key, reader source) {
	s.mu.Lock()
	defer s.mu.Unlock()
	others := slices.DeleteFunc(s.readers[audience], func(other source) bool { return other.gateway == reader.gateway })
	s.readers[audience] = append(others[max(0, len(others)-maxReaders+1):], reader)
}

// shelvesOf returns the slots of an owner's groups that this home fills, or has filled.
func (s *Service) shelvesOf(owner identity.Key) (shelves []album.ShelfStock) {
	v := s.Roster.View()
	for _, g := range groupsOf(v, owner) {
		for i, slot := range g.Slots {
			if slot.Holder == v.Me || slices.Contains(slot.Former, v.Me) {
				shelves = append(shelves, album.ShelfStock{Shelf: block.Shelf{Group: g.ID, Slot: uint8(i)}, K: uint8(g.K), N: uint8(g.N())})
			}
		}
	}
	return shelves
}

// holds is false for a block in the trash: its album was withdrawn, whatever the grant says.
func (s *Service) holds(id block.ID) bool {
	k, err := s.Buffer.Block(id)
	return err == nil && k.Held() && k.Life == buffer.Live
}

func (s *Service) serveStock(r *http.Request, q album.StockQuery) (stock album.Stock, err error) {
	reader, err := s.admit(r, q.Pass)
	if err != nil {
		return stock, err
	}
	if !s.scans.Take(reader.gateway, 1) {
		return stock, errBusy
	}
	defer s.scans.Give(reader.gateway, 1)
	list, err := s.openGrantedList(read{q.Pass, q.Album, q.List})
	if err != nil {
		return stock, err
	}
	defer list.Close()
	page, err := list.Entries(int(q.Page)*album.StockPage, album.StockPage)
	key := albumKey{q.Pass.Owner, q.Album}
	stock = album.Stock{Pinned: true, Shelves: s.shelvesOf(q.Pass.Owner)}
	for i, e := range page {
		pinned := s.isPinned(key, e.Hash)
		stock.Pinned = stock.Pinned && pinned
		if _, own := s.ownArchive(q.Pass, e); own || pinned || s.Buffer.HasCopy(key.copyOf(e.Hash)) {
			stock.Copies.Set(i)
		}
		for j := range stock.Shelves {
			if s.holds(block.ID{Shelf: stock.Shelves[j].Shelf, Archive: e.ID}) {
				stock.Shelves[j].Blocks.Set(i)
			}
		}
	}
	return stock, err
}

// ownArchive returns the record of an entry, if it is of an album of this home's and can be read.
func (s *Service) ownArchive(pass album.Pass, e album.Entry) (buffer.Archive, bool) {
	if pass.Owner != s.me() {
		return buffer.Archive{}, false
	}
	a, found, _ := s.Buffer.Archive(e.ID)
	return a, found && a.Listed() && a.Label.Vault.IsAlbum() && a.Stage() != archive.Unreachable
}

func (s *Service) openGrantedList(want read) (listFile, error) {
	versions, err := s.granted(want.pass, want.album)
	if err != nil {
		return listFile{}, err
	}
	if !slices.ContainsFunc(versions, func(a album.Album) bool { return a.List == want.hash }) {
		return listFile{}, errNotInAlbum
	}
	return s.store.openList(want.pass.Owner, want.hash)
}

// grantedEntry is the check behind every archive and block that a reader gets.
func (s *Service) grantedEntry(want read) (e album.Entry, err error) {
	versions, err := s.granted(want.pass, want.album)
	for _, a := range versions {
		if e, _, err = s.store.find(want.pass.Owner, a.List, want.hash); err == nil {
			break
		}
	}
	return e, err
}

// body is what a reader is sent.
type body struct {
	io.Reader
	io.Closer
	size int64
}

// serveRead sends an admitted reader what open returns, at the pace of the line.
func (s *Service) serveRead(open func(*http.Request, read) (body, error)) http.Handler {
	return wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		want, err := parseRead(r)
		if err != nil {
			return err
		}
		reader, err := s.admit(r, want.pass)
		if err != nil {
			return err
		}
		remote := reader.gateway != s.Gateway.Key()
		if remote && s.HeldBack() != "" {
			return errHeldBack
		}
		if !s.reads.Take(reader.gateway, 1) {
			return errBusy
		}
		defer s.reads.Give(reader.gateway, 1)
		content, err := open(r, want)
		if err != nil {
			return err
		}
		defer content.Close()
		if remote {
			content.Reader = s.Line.Sending(r.Context(), scheduler.Flow{Class: readClass, Peer: reader.gateway, ForOthers: true}, content.Reader)
		}
		w.Header().Set("Content-Length", strconv.FormatInt(content.size, 10))
		out := stallWriter{w, http.NewResponseController(w)}
		_ = out.control.Flush()
		_, _ = io.CopyN(out, content, content.size) // the reader notices a short body
		return nil
	})
}

// stallWriter gives up on a reader that has stopped.
type stallWriter struct {
	w       io.Writer
	control *http.ResponseController
}

func (s stallWriter) Write(p []byte) (int, error) {
	_ = s.control.SetWriteDeadline(time.Now().Add(peer.Stall))
	return s.w.Write(p)
}

func (s *Service) openListFor(_ *http.Request, want read) (body, error) {
	list, err := s.openGrantedList(want)
	return body{list.File, list.File, list.size}, err
}

func (s *Service) openArchiveFor(_ *http.Request, want read) (body, error) {
	e, err := s.grantedEntry(want)
	if err != nil {
		return body{}, err
	}
	a, own := s.ownArchive(want.pass, e)
	if !own {
		f, err := s.openCopy(want.albumKey(), want.hash)
		if err != nil {
			return body{}, errNotHere
		}
		return body{f, f, f.Size()}, nil
	}
	f, err := s.Buffer.ReadArchive(a)
	if errors.Is(err, buffer.ErrNotLocal) {
		s.gather(a)
		return body{}, wire.Unavailable.Errorf("the sender's gateway is gathering the album from its holders")
	} else if err != nil {
		return body{}, err
	}
	return body{f, f, f.Size()}, nil
}

// gather starts to bring back one of the home's archives, unless another is on its way.
func (s *Service) gather(a buffer.Archive) {
	select {
	case s.gathering <- struct{}{}:
		s.start(func() {
			defer func() { <-s.gathering }()
			_ = s.Gather(s.ctx, a, readClass) // the reader asks again
		})
	default:
	}
}

func (s *Service) openBlockFor(r *http.Request, want read) (body, error) {
	e, err := s.grantedEntry(want)
	if err != nil {
		return body{}, err
	}
	id, err := block.ParseID(r.PathValue("block"))
	// An owner chooses the ids in its lists, so they must reach only the groups that are its own.
	ownersGroup := slices.ContainsFunc(groupsOf(s.Roster.View(), want.pass.Owner), func(g circle.Group) bool { return g.ID == id.Shelf.Group })
	if err != nil || id.Archive != e.ID || !ownersGroup {
		return body{}, errNotInAlbum
	}
	if r.URL.Query().Get("depot") == "1" {
		return s.openDepotBlock(r.Context(), id)
	}
	if !s.holds(id) {
		return body{}, errNotHere
	}
	_, f, err := s.OpenBlock(r.Context(), id)
	if err != nil {
		return body{}, err
	}
	return body{io.NewSectionReader(f, 0, f.Size()), servedBlock{f, s.Buffer, id}, f.Size()}, nil
}

// servedBlock frees the room of a block that came back from a device for this read.
type servedBlock struct {
	file   io.Closer
	buffer *buffer.Buffer
	id     block.ID
}

func (b servedBlock) Close() error { return errors.Join(b.file.Close(), b.buffer.NoteServed(b.id)) }

// openDepotBlock fetches for a reader what the depot gives only to the homes of a group.
func (s *Service) openDepotBlock(ctx context.Context, id block.ID) (body, error) {
	header, content, err := peer.Get(ctx, s.Roster.Coordinator(), id, 0, uint8(readClass))
	if err != nil {
		return body{}, errNotHere
	}
	depot, _ := s.Roster.Master()
	paced := s.Line.Receiving(ctx, scheduler.Flow{Class: readClass, Peer: depot, ForOthers: true}, content)
	return body{io.MultiReader(bytes.NewReader(header.Bytes()), paced), content, block.FileSize(header.Layout)}, nil
}
