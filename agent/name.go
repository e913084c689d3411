package agent

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/porch-backup/porch/internal/wire"
)

// CallRename gives the home a name, or with "" takes it away.
const CallRename wire.Call[string, wire.None] = "/rename"

const (
	nameFile    = "name"
	nameVersion = 1
)

// givenName is the name that the household gave on the page or by a command. It is kept
// with the state, since porchd cannot write its settings. The setting name overrides it.
type givenName struct {
	write sync.Mutex
	text  atomic.Pointer[string] // nil until one is given
}

func (a *Agent) loadName() {
	text, err := wire.Load[string](filepath.Join(a.cfg.StateDir, nameFile), nameVersion)
	switch {
	case err == nil:
		a.givenName.text.Store(&text)
	case !errors.Is(err, fs.ErrNotExist):
		a.log.Warn().Err(err).Msg("the home has lost its name; give it one on the status page")
	}
}

// name returns what the other homes call this one, or "". A home's later gateways keep the
// name that the circle knows, until they are given one. During a recovery there is no claim yet.
func (a *Agent) name() string {
	set := a.tuning.now.Load().Name
	if given := a.givenName.text.Load(); given != nil {
		return cmp.Or(set, *given)
	}
	if claim := a.household.Claim(); claim != nil && claim.Warrant.Generation == 1 {
		return set
	}
	view := a.roster.View()
	known, _ := view.Member(view.Me)
	return cmp.Or(set, known.Name)
}

func (a *Agent) rename(_ context.Context, text string) error {
	text, err := parseName(text)
	if err != nil {
		return wire.Invalid.Errorf("that name will not do: %v", err)
	}
	a.givenName.write.Lock()
	defer a.givenName.write.Unlock()
	if text == a.name() {
		return nil
	}
	if set := a.tuning.now.Load().Name; set != "" {
		return wire.Conflict.Errorf("the gateway's settings call this home %q; change the setting name, on a router in LuCI under Services › Porch", set)
	}
	if err := wire.Save(filepath.Join(a.cfg.StateDir, nameFile), nameVersion, text); err != nil {
		return err
	}
	a.givenName.text.Store(&text)
	return nil
}
