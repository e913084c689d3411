// Package repos is the home's restic repositories: their credentials, their
// certificate, and the vaults and locks behind restic's protocol.
//
// It starts no goroutine. Each request of lan/restic's server comes to a store, which borrows
// the vaults for as long as the call takes. Repos.configs is taken before the buffer's
// locks; the other locks are held around nothing but their own data.
package repos

import (
	"context"
	"net/http"
	"path/filepath"
	"sync"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan/restic"
)

// Config is what the repositories need of the gateway.
type Config struct {
	StateDir string
	Gateway  identity.Signer
	// Claimed reports whether a home has claimed the gateway.
	Claimed func() bool
	// Address returns where the LAN port is now.
	Address func() string
	// Use calls do while the data disk is there, and otherwise says why it is not.
	Use func(ctx context.Context, do func(context.Context, *vaults.Vaults) error) error
	Log zerolog.Logger
}

// Repos is safe for concurrent use.
type Repos struct {
	cfg          Config
	keyring      *keyring
	authority    *authority
	server       *restic.Server
	verified     verifiedCache
	unsavedLocks unsavedLocks
	// configs is held while a config is admitted, so that only one can be.
	configs sync.Mutex
}

// Open loads the credentials. It writes nothing.
func Open(cfg Config) (r *Repos, err error) {
	r = &Repos{cfg: cfg}
	r.server = &restic.Server{Admit: r.admit, Log: cfg.Log}
	if r.keyring, err = openKeyring(filepath.Join(cfg.StateDir, "restic")); err != nil {
		return nil, err
	}
	r.authority, err = newAuthority(cfg.Gateway)
	return r, err
}

// Handler serves restic's protocol.
func (r *Repos) Handler() http.Handler { return r.server }

func (r *Repos) admit(user, password string) (restic.Access, bool) {
	c, ok := r.keyring.find(user, password)
	return restic.Access{Repository: c.Repository, AppendOnly: c.AppendOnly, Store: r.storeOf(c)}, ok
}

func (r *Repos) storeOf(c Credential) store {
	return store{repos: r, vault: archive.ResticVault(c.Repository), incomplete: c.Incomplete}
}

var errUnclaimed = wire.Forbidden.Errorf("no home has claimed this gateway yet: run `porch setup` once on any computer, " +
	"for the recovery phrase that covers restic's backups too, or `porch recover` if this gateway replaces another")
