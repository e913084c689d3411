package agent

import (
	"net/http"
	"strings"

	"github.com/porch-backup/porch/agent/gather"
	"github.com/porch-backup/porch/agent/internal/albums"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// addAlbums puts shared albums beside a session's other routes and loops.
func (a *Agent) addAlbums(s *session, restorer *gather.Restorer) error {
	service, err := albums.New(s.ctx, albums.Config{
		Dir: a.cfg.BufferDir, Gateway: a.signer, Home: a.household, Buffer: s.buffer, Vaults: s.vaults, Roster: a.roster, Line: a.uplink,
		HeldBack: func() string { return a.uplink.Status().Held }, OpenBlock: s.holder.OpenBlock, Gather: restorer.Fetch, Log: a.log,
	})
	if err != nil {
		return err
	}
	peers := wire.NewMux()
	service.Route(peers)
	s.peers = divert(album.PeerPrefix, peers, s.peers)
	s.devices = divert(album.DevicePrefix, service.DeviceHandler(), s.devices)
	s.loops = append(s.loops, service.RunGrants, service.RunKeeper)
	a.albums.Store(service)
	return nil
}

// divert gives the paths with a prefix to one handler, and the rest to another.
func divert(prefix string, those, rest http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, prefix) {
			those.ServeHTTP(w, r)
		} else {
			rest.ServeHTTP(w, r)
		}
	})
}

// isAlbumGuest reports whether a gateway is a fleet's member that this one knows only as a reader.
func (a *Agent) isAlbumGuest(gateway identity.Key) bool {
	service := a.albums.Load()
	return service != nil && service.IsGuest(gateway)
}
