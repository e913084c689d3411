package agent

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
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
	text  atomic.Pointer[string]
}

func (a *Agent) loadName() {
	text, err := wire.Load[string](filepath.Join(a.cfg.StateDir, nameFile), nameVersion)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		a.log.Warn().Err(err).Msg("the home has lost its name; give it one on the status page")
	}
	a.givenName.text.Store(&text)
}

// name returns what the other homes call this one, or "".
func (a *Agent) name() string { return cmp.Or(a.tuning.now.Load().Name, *a.givenName.text.Load()) }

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

// nameKeeper is the way back into a circle for a recovered home, which keeps the name that it had there.
type nameKeeper struct {
	*roster.Roster
	agent *Agent
}

func (k nameKeeper) Succeed(ctx context.Context, ticket circle.Ticket, w identity.Warrant, commit func() error) error {
	return k.Roster.Succeed(ctx, ticket, w, func() error {
		view := k.View()
		if old, _ := view.Member(view.Me); k.agent.name() == "" {
			_ = k.agent.rename(ctx, old.Name) // a recovery must not fail for a name
		}
		return commit()
	})
}
