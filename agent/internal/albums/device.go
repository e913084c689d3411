package albums

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/connlimit"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// DeviceHandler returns the routes for the home's own devices. Any other caller is refused
// before its message is read.
func (s *Service) DeviceHandler() http.Handler {
	mux := wire.NewMux()
	handleDevice(s, mux, album.CallLoad, func(ctx context.Context, device archive.Vault, _ wire.None) (album.State, error) {
		state, _, err := s.readState(ctx, s.stateVault(device))
		return state, err
	})
	handleDevice(s, mux, album.CallSave, s.save)
	handleDevice(s, mux, album.CallArchives, s.listArchives)
	handleDevice(s, mux, album.CallProgress, s.progress)
	handleDevice(s, mux, album.CallSearch, s.searchFor)
	mux.Handle("PUT "+album.DeviceArchiveRoute, wire.Handler(s.takeArchive))
	mux.Handle("GET "+album.DeviceArchiveRoute, wire.Handler(s.giveArchive))
	mux.Handle("POST "+album.DeviceListRoute, wire.Handler(s.makeList))
	memory := &quota.Pool[archive.Vault]{All: 2 << 20, Each: 1 << 20}
	return wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		device, err := s.deviceOf(r)
		if err == nil {
			err = connlimit.Trust(r.Context(), "device "+string(device))
		}
		if err != nil {
			return wire.Unread(w, r, err)
		}
		limits := wire.MessageLimits{MaxBytes: 256 << 10, Memory: memory.Of(device)}
		mux.ServeHTTP(w, r.WithContext(wire.WithLimits(r.Context(), limits)))
		return nil
	})
}

func (s *Service) deviceOf(r *http.Request) (archive.Vault, error) {
	key, _ := identity.PeerKey(r.TLS) // the zero key is no device's
	return s.Home.VaultOf(key)
}

func handleDevice[Request, Answer any](s *Service, mux *http.ServeMux, call wire.Call[Request, Answer],
	serve func(context.Context, archive.Vault, Request) (Answer, error),
) {
	call.Handle(mux, func(r *http.Request, request Request) (none Answer, err error) {
		device, err := s.deviceOf(r)
		if err != nil {
			return none, err
		}
		return serve(r.Context(), device, request)
	})
}

// vaultToWrite returns the vault of the calling device's album that a request names.
func (s *Service) vaultToWrite(r *http.Request) (archive.Vault, error) {
	device, err := s.deviceOf(r)
	if err != nil {
		return "", err
	}
	id, err := album.ParseID(r.PathValue("album"))
	if err != nil {
		return "", wire.Invalid.Errorf("bad album: %v", err)
	}
	vault := albumVault(s.stateVault(device), id)
	vaults := s.Buffer.Vaults()
	if _, known := vaults[vault]; !known && len(vaults) >= maxVaults {
		return "", wire.TooLarge.Errorf("a home can have about %d albums, counting those in its trash", maxVaults)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	putBounded(s.written, maxVaults, vault, time.Now())
	return vault, nil
}

// maxVaults bounds albums, since each vault's totals stay in memory.
const maxVaults = 2048

func (s *Service) takeArchive(_ http.ResponseWriter, r *http.Request) error {
	vault, err := s.vaultToWrite(r)
	if err != nil {
		return err
	}
	hash, err := archive.ParseHash(r.PathValue("hash"))
	if err != nil || r.ContentLength > album.MaxArchiveSize {
		return wire.Invalid.Errorf("an album's archive is named by its hash, and has at most %d bytes", album.MaxArchiveSize)
	}
	return s.Vaults.Put(r.Context(), vault, archive.Name{Kind: archive.Data, Hash: hash}, r.ContentLength, r.Body)
}

func (s *Service) listArchives(_ context.Context, device archive.Vault, q album.ArchivesAfter) ([]archive.Info, error) {
	page, err := s.Vaults.List(albumVault(s.stateVault(device), q.Album), archive.Name{Kind: archive.Data, Hash: q.After})
	return page.Archives, err
}

// makeList stores the list of a version of an album, of which every archive must be in its vault.
func (s *Service) makeList(w http.ResponseWriter, r *http.Request) error {
	vault, err := s.vaultToWrite(r)
	if err != nil {
		return err
	}
	count := r.ContentLength / int64(len(archive.Hash{}))
	if count < 1 || count > album.MaxArchives {
		return wire.TooLarge.Errorf("an album has from 1 to %d archives; share a large folder in parts", album.MaxArchives)
	}
	if !s.scans.Take(identity.Key{}, 2) { // so that few lists are in memory
		return errBusy
	}
	defer s.scans.Give(identity.Key{}, 2)
	entries := make([]album.Entry, count)
	for i := range entries {
		name := archive.Name{Kind: archive.Data}
		if _, err := io.ReadFull(r.Body, name.Hash[:]); err != nil {
			return err
		}
		a, err := s.Vaults.Stat(vault, name)
		if errors.Is(err, wire.NotFound) {
			return wire.NotFound.Errorf("part of the album has gone from the gateway meanwhile; share it again")
		} else if err != nil {
			return err
		}
		entries[i] = album.Entry{Hash: name.Hash, ID: a.ID, Size: uint32(a.Label.Size)}
	}
	name, err := s.putOwn(r.Context(), vault, archive.Index, album.EncodeList(entries))
	if err == nil {
		_, _ = w.Write(name.Hash[:]) // the device notices a short answer
	}
	return err
}

func (s *Service) progress(_ context.Context, device archive.Vault, id album.ID) (album.Progress, error) {
	state := s.stateVault(device)
	status, err := s.Vaults.Status(state)
	if err != nil {
		return album.Progress{}, err
	}
	p := album.Progress{Bytes: status.Bytes, Waiting: status.Waiting, ArchiveSize: min(status.ArchiveSize, album.MaxArchiveSize)}
	p.Bytes.Merge(s.Buffer.Vaults()[albumVault(state, id)].Bytes)
	s.countTold(&p)
	return p, nil
}

func (s *Service) checkOwnPass(pass album.Pass) error {
	if pass.Reader != s.me() || !pass.Valid() {
		return errBadPass
	}
	return nil
}

func (s *Service) searchFor(ctx context.Context, _ archive.Vault, pass album.Pass) (album.Found, error) {
	if err := s.checkOwnPass(pass); err != nil {
		return album.Found{}, err
	}
	if pass.Owner == s.me() {
		s.loadStates(ctx)
	}
	s.mu.Lock()
	putBounded(s.searched, album.MaxFollows, pass.Owner, time.Now())
	s.mu.Unlock()
	found, err := s.search(ctx, pass, askEverybody)
	found.Kept = s.keptOf(pass)
	return found, err
}

// giveArchive answers a device's read of any album for which it has a pass.
func (s *Service) giveArchive(w http.ResponseWriter, r *http.Request) error {
	want, err := parseRead(r)
	if err == nil {
		err = s.checkOwnPass(want.pass)
	}
	if err != nil {
		return err
	}
	s.noteRead(want.albumKey())
	content, err := s.openForDevice(r.Context(), want)
	if err != nil {
		return err
	}
	defer content.Close()
	w.Header().Set("Content-Length", strconv.FormatInt(content.Size(), 10))
	_, _ = io.Copy(w, io.NewSectionReader(content, 0, content.Size())) // the device notices a short body
	return nil
}

func (s *Service) openForDevice(ctx context.Context, want read) (lan.Content, error) {
	if want.pass.Owner == s.me() {
		s.loadStates(ctx)
	}
	if _, err := s.granted(want.pass, want.album); err != nil {
		return nil, err
	}
	if vault := s.ownVault(want.pass, want.album); vault != "" {
		name := archive.Name{Kind: archive.Data, Hash: want.hash}
		content, err := s.Vaults.Open(ctx, vault, name)
		if err == nil && !hasHash(io.NewSectionReader(content, 0, content.Size()), want.hash) {
			return nil, errors.Join(errDamagedHere, content.Close(), s.Vaults.Recheck(vault, []archive.Name{name}))
		}
		// An archive that the home has lost may still be with a reader.
		if !errors.Is(err, wire.NotFound) {
			return content, err
		}
	}
	return s.openOrDownload(ctx, want)
}

// ownVault returns the vault of an album that a device of this home shares, or "".
func (s *Service) ownVault(pass album.Pass, id album.ID) archive.Vault {
	publisher := s.publisherOf(pass.Audience)
	if pass.Owner != s.me() || publisher == "" {
		return ""
	}
	return albumVault(publisher, id)
}
