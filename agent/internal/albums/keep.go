package albums

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/model"
)

const (
	// roundBeats is how often followed links are looked up, and kept albums counted.
	roundBeats = 10
	// archivesPerRound bounds the counting. The least-read albums go first.
	archivesPerRound = 8 * album.StockPage
	// enoughPins is how many other readers' pinned copies make this home's needless.
	enoughPins = 3
	// pinTime keeps one large album from holding up the round. The next goes on with it.
	pinTime   = 10 * time.Minute
	maxCounts = 4096
)

// count is what is known of an album that this home reads.
type count struct {
	album.Kept
	counted bool
	// queried is when it was last read or counted.
	queried buffer.Time
}

func (s *Service) noteRead(key albumKey) {
	now := s.Buffer.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if c, kept := s.counts[key]; kept {
		c.queried = now
		s.counts[key] = c
	}
}

func (s *Service) keptOf(pass album.Pass) (kept []album.Kept) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, c := range s.counts {
		if key.owner == pass.Owner && c.counted {
			kept = append(kept, c.Kept)
		}
	}
	return kept
}

func (s *Service) pinFolder(key albumKey) string {
	return s.path(pinnedDir, key.copyOf(archive.Hash{}).String())
}

func (s *Service) pinPath(key albumKey, hash archive.Hash) string {
	return filepath.Join(s.pinFolder(key), key.copyOf(hash).String())
}

func (s *Service) isPinned(key albumKey, hash archive.Hash) bool {
	_, err := os.Stat(s.pinPath(key, hash))
	return err == nil
}

// RunKeeper follows the devices' links and keeps their albums alive, until ctx ends.
func (s *Service) RunKeeper(ctx context.Context) {
	var nextRound time.Time
	var tidy bool // nothing is pinned or stored, so an idle disk is left alone
	for {
		storeChanged := s.store.changed.Next()
		followsChanged := s.followsChanged.Next()
		sure := s.loadStates(ctx)
		follows := s.follows()
		isRound := !time.Now().Before(nextRound)
		if isRound {
			for _, follow := range follows {
				_, _ = s.search(ctx, follow.Pass, askOwnerFirst) // the last grant stands
			}
		}
		kept, unknown := s.keptAlbums(follows)
		if sure && !tidy {
			s.forgetUnneeded(follows, kept, unknown, isRound)
		}
		tidy = sure && len(kept) == 0 && len(s.store.editions()) == 0
		s.countSome(ctx, kept, isRound)
		if isRound {
			nextRound = time.Now().Add(s.heartbeats(roundBeats))
		}
		if !wake.Wait(ctx, time.Until(nextRound), storeChanged, followsChanged, s.Roster.Changed()) {
			return
		}
		// A gateway starts with the default heartbeat, before it has joined a circle.
		if soonest := time.Now().Add(s.heartbeats(roundBeats)); soonest.Before(nextRound) {
			nextRound = soonest
		}
	}
}

type keptAlbum struct {
	album.Album
	pass album.Pass
}

// keptAlbums returns the albums that devices keep and that are not withdrawn, and those
// for which no grant can be read.
func (s *Service) keptAlbums(follows []album.Follow) (kept map[albumKey]keptAlbum, unknown []albumKey) {
	kept = map[albumKey]keptAlbum{}
	for _, follow := range follows {
		if len(follow.Keep) == 0 {
			continue
		}
		g, err := s.store.grant(follow.Pass.Owner, follow.Pass.Audience)
		for _, id := range follow.Keep {
			key := albumKey{follow.Pass.Owner, id}
			versions := g.Audience.Versions(id)
			_, seen := kept[key]
			outdated := seen && g.Audience.Renewed
			if err != nil {
				unknown = append(unknown, key)
			} else if len(versions) > 0 && !outdated {
				a := versions[min(len(versions), 2)-1] // a new version is not kept until it is offsite
				a.Card = nil
				kept[key] = keptAlbum{a, follow.Pass}
			}
		}
	}
	return kept, unknown
}

// forgetUnneeded deletes the pins of albums that are withdrawn or no longer kept and, once a
// round, the grants of homes that this one neither holds for nor follows.
func (s *Service) forgetUnneeded(follows []album.Follow, kept map[albumKey]keptAlbum, unknown []albumKey, isRound bool) {
	needed := map[string]bool{}
	for _, key := range slices.AppendSeq(unknown, maps.Keys(kept)) {
		needed[s.pinFolder(key)] = true
	}
	folders, _ := os.ReadDir(s.path(pinnedDir)) // there may be none
	for _, folder := range folders {
		if path := s.path(pinnedDir, folder.Name()); !needed[path] {
			_ = os.RemoveAll(path) // or else in the next round
		}
	}
	if !isRound {
		return
	}
	for owner := range s.store.editions() {
		followed := slices.ContainsFunc(follows, func(f album.Follow) bool { return f.Pass.Owner == owner })
		if !followed && owner != s.me() && len(groupsOf(s.Roster.View(), owner)) == 0 && !s.lately(owner) {
			_ = s.store.forget(owner)
		}
	}
}

// lately reports whether a device has just searched for an owner's grant, and may be about to follow it.
func (s *Service) lately(owner identity.Key) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Since(s.searched[owner]) < time.Minute
}

// countSome counts the albums that have not been counted yet and, in a round, the least queried.
func (s *Service) countSome(ctx context.Context, kept map[albumKey]keptAlbum, isRound bool) {
	var keys []albumKey
	var queried []buffer.Time
	s.mu.Lock()
	maps.DeleteFunc(s.counts, func(key albumKey, _ count) bool { return kept[key].pass == album.Pass{} })
	for key := range kept {
		if c, tried := s.counts[key]; isRound || !tried {
			keys = append(keys, key)
			queried = append(queried, c.queried)
		}
	}
	s.mu.Unlock()
	budget := archivesPerRound
	for _, i := range model.Suspects(queried, 1) {
		if budget <= 0 || ctx.Err() != nil {
			return
		}
		c, archives := s.keep(ctx, keys[i], kept[keys[i]])
		budget -= max(archives, archivesPerRound/64)
		c.queried = s.Buffer.Now()
		s.mu.Lock()
		putBounded(s.counts, maxCounts, keys[i], c)
		s.mu.Unlock()
	}
}

// census is the outcome of counting an album's blocks and copies.
type census struct {
	archives   int
	bytes      int64
	endangered bool
	// pins counts the other readers that have pinned all of it.
	pins int
}

// isEndangered reports whether an archive has lost over half its spare blocks in every group.
// Only blocks that a reader could fetch now count; the owner's copy and the depot do not.
func isEndangered(o offers) bool {
	return !slices.ContainsFunc(o.groups, func(g groupOffer) bool {
		return g.count() >= model.RescueThreshold(model.Code{K: g.k, N: g.n})
	})
}

func (s *Service) takeCensus(ctx context.Context, a keptAlbum) (c census, err error) {
	if err := s.ensureList(ctx, a.pass, a.Album); err != nil {
		return c, err
	}
	c.pins = enoughPins
	err = s.eachPage(a.pass.Owner, a.List, func(number int, page []album.Entry) error {
		healthy := func(sv survey) bool {
			for i := range page {
				if isEndangered(offersOf(sv, read{pass: a.pass}, i)) {
					return false
				}
			}
			return true
		}
		query := album.StockQuery{Pass: a.pass, Album: a.ID, List: a.List, Page: uint16(number)}
		sv := s.askStock(ctx, query, func(sofar survey) time.Duration {
			if healthy(sofar) {
				return 0
			}
			return untilAllAnswer
		})
		pins := 0
		for _, r := range sv.replies {
			if r.answer.Pinned && r.from.gateway != s.Gateway.Key() {
				pins++
			}
		}
		c.pins = min(c.pins, pins)
		c.endangered = c.endangered || !healthy(sv)
		c.archives += len(page)
		for _, e := range page {
			c.bytes += max(int64(e.Size), 4096)
		}
		return ctx.Err()
	})
	return c, err
}

// keep counts one album, and pins or unpins it. It also returns the number of its archives.
func (s *Service) keep(ctx context.Context, key albumKey, a keptAlbum) (count, int) {
	found, err := s.takeCensus(ctx, a)
	if err != nil {
		return count{}, 0
	}
	c := count{Kept: album.Kept{Album: a.ID, Endangered: found.endangered}, counted: true}
	_, err = os.Stat(s.pinFolder(key))
	begun := err == nil
	switch {
	case !found.endangered:
		s.unpin(ctx, key, nil)
	case !begun && found.pins >= enoughPins:
		c.Obstacle = fmt.Sprintf("%d other homes have pinned it already", enoughPins)
	default:
		if err := s.pin(ctx, key, a, found.bytes); err != nil {
			c.Obstacle = err.Error()
		}
		c.Pinned = c.Obstacle == ""
	}
	return c, found.archives
}

// checkQuota lets all pinned albums together take buffer_size, beside the buffer, and half
// of what the disk would have to spare without them.
func (s *Service) checkQuota(key albumKey, size int64) error {
	others, own := folderSize(s.path(pinnedDir)), folderSize(s.pinFolder(key))
	others -= own
	free, err := s.Buffer.DiskFree()
	switch most := s.Buffer.Usage().Size; {
	case err != nil || size <= own:
		return err
	case others+size > most:
		return fmt.Errorf("pinned albums may take %s of the gateway's disk; raise its buffer_size", units.Size(most))
	case others+size > (free+others+own)/2:
		return errors.New("the gateway's disk has too little room to spare")
	}
	return nil
}

func folderSize(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return nil
		}
		if info, err := entry.Info(); err == nil {
			size += max(info.Size(), 4096)
		}
		return nil
	})
	return size
}

// pin moves an album's archives out of the cache, and then downloads those that were not there.
func (s *Service) pin(ctx context.Context, key albumKey, a keptAlbum, size int64) error {
	if err := s.checkQuota(key, size); err != nil {
		return err
	}
	if err := atomicfile.MkdirAll(s.pinFolder(key)); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, pinTime)
	defer cancel()
	current := map[block.ArchiveID]bool{}
	var missing []archive.Hash
	moved := false
	move := func(hash archive.Hash) bool {
		moved = true
		return s.Buffer.RemoveCopy(key.copyOf(hash), s.pinPath(key, hash)) == nil && s.isPinned(key, hash)
	}
	err := s.eachPage(key.owner, a.List, func(_ int, page []album.Entry) error {
		for _, e := range page {
			if !s.isPinned(key, e.Hash) && !move(e.Hash) {
				missing = append(missing, e.Hash)
			}
			// The quota counts the listed sizes, so a file that is larger does not stay.
			info, err := os.Stat(s.pinPath(key, e.Hash))
			current[key.copyOf(e.Hash)] = err == nil && info.Size() <= int64(e.Size)
		}
		return nil
	})
	if err != nil {
		return err
	}
	// An earlier version's archives go first, or each new version could add to the quota.
	s.unpin(ctx, key, current)
	for _, hash := range missing {
		err = s.download(ctx, read{a.pass, a.ID, hash})
		if err == nil && !move(hash) {
			err = errFetching
		}
		if err != nil {
			break
		}
	}
	if moved {
		err = errors.Join(err, atomicfile.SyncDir(s.pinFolder(key)))
	}
	return err
}

// unpin gives an album's pinned archives back to the cache, but for some. Holders that are
// only off for the night thus cost no download.
func (s *Service) unpin(ctx context.Context, key albumKey, except map[block.ArchiveID]bool) {
	files, _ := os.ReadDir(s.pinFolder(key)) // there may be none
	for _, file := range files {
		var id block.ArchiveID
		info, err := file.Info()
		if err != nil || identity.DecodeHex(id[:], file.Name()) != nil || except[id] {
			continue
		}
		path := filepath.Join(s.pinFolder(key), file.Name())
		if room, err := s.reserveCopy(ctx, info.Size()); err == nil {
			_ = s.Buffer.AddCopy(room, id, path)
			room.Release()
		}
		_ = os.Remove(path) // unless it has moved
	}
	if except == nil {
		_ = os.Remove(s.pinFolder(key))
	}
}
