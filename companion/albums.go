package companion

import (
	"context"
	"path/filepath"

	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/companion/internal/sharing"
)

type (
	// Album is a request or a result of Device.Albums.
	Album = sharing.Album
	// AlbumProgress is a request or a result of Device.Albums.
	AlbumProgress = sharing.Progress
	// AlbumSpread is a request or a result of Device.Albums.
	AlbumSpread = sharing.Spread
	// ShareJob is a request or a result of Device.Albums.
	ShareJob = sharing.ShareJob
	// FetchJob is a request or a result of Device.Albums.
	FetchJob = sharing.FetchJob
	// Shared is a request or a result of Device.Albums.
	Shared = sharing.Shared
	// Fetched is a request or a result of Device.Albums.
	Fetched = sharing.Fetched
	// Audience is a request or a result of Device.Albums.
	Audience = sharing.Audience
	// Following is a request or a result of Device.Albums.
	Following = sharing.Following
	// Gallery is a request or a result of Device.Albums.
	Gallery = sharing.Gallery
	// GalleryFile is a request or a result of Device.Albums.
	GalleryFile = sharing.GalleryFile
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
