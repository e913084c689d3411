package lan

import (
	"net/http"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
)

// Extension is a part of the gateway that has calls and vaults of its own.
type Extension interface {
	// Route adds its routes, which only paired devices reach.
	Route(mux *http.ServeMux)
	// MayUse reports whether a paired device may use a vault as it does its own.
	MayUse(device identity.Key, vault archive.Vault) bool
}

// ForVault returns a client for another vault, which an Extension has opened to the device.
// The two share their connections.
func (c *Client) ForVault(vault archive.Vault) *Client {
	other := &Client{OnWait: c.OnWait, GiveUpOnDisk: c.GiveUpOnDisk, link: c.link, dialer: c.dialer, transport: c.transport, polling: c.polling}
	other.link.Vault = vault
	other.answered.Store(c.answered.Load())
	other.served.Store(c.served.Load())
	return other
}
