package companion

import (
	"context"
	"path/filepath"

	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/companion/internal/sharing"
)

// Album and the types beside it are the requests and results of Device.Albums.
type (
	Album         = sharing.Album
	AlbumProgress = sharing.Progress
	AlbumSpread   = sharing.Spread
	ShareJob      = sharing.ShareJob
	FetchJob      = sharing.FetchJob
	Shared        = sharing.Shared
	Fetched       = sharing.Fetched
	Audience      = sharing.Audience
	Following     = sharing.Following
	Gallery       = sharing.Gallery
	GalleryFile   = sharing.GalleryFile
)

// Albums returns the way to share, follow and fetch albums.
func (d *Device) Albums() *sharing.Client {
	private := []string{d.State, d.Cache}
	if offer, _ := offerFile.load(d.Folders); offer.Dir != "" {
		private = append(private, filepath.Join(string(offer.Dir), hold.Folder))
	}
	return sharing.New(sharing.Config{
		Retry: d.Gateway.Retry, VaultKey: d.pairing.VaultKey, Home: d.pairing.Home.Key, Cache: d.cacheDir("albums"), Private: private,
		Lock: func(ctx context.Context) (func(), error) {
			return d.acquire(ctx, "albums", false, "another album is being shared")
		},
	})
}
