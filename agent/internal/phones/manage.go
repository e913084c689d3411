package phones

import (
	"cmp"
	"context"
	"crypto/sha256"
	"net/http"
	"slices"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wire"
)

// The limits of what computers ask for.
const (
	maxBoxes        = 32
	maxUserBytes    = 64
	maxWrappedBytes = 4 << 10
)

// grantTable has the boxes that each computer has unlocked, by its key and the vault. A computer
// unlocks a box for each command, so nothing is lost with the index.
const grantTable kv.Table[phonebox.KeyID] = 'G'

func grantKey(device identity.Key, vault archive.Vault) []byte { return append(device[:], vault...) }

// Route adds the calls of paired computers.
func (all *Boxes) Route(mux *http.ServeMux) {
	handle(mux, phonebox.CallList, all.listing)
	handle(mux, phonebox.CallAdd, all.add)
	handle(mux, phonebox.CallRevoke, func(ctx context.Context, _ identity.Key, vault archive.Vault) (wire.None, error) {
		return wire.None{}, all.Revoke(ctx, vault)
	})
	handle(mux, phonebox.CallFlush, all.flush)
	handle(mux, phonebox.CallProgress, all.progress)
	handle(mux, phonebox.CallUnlock, all.unlock)
	handle(mux, phonebox.CallReadLog, all.serveLog)
	handle(mux, phonebox.CallAddPacks, all.addPacks)
}

func handle[Request, Answer any](mux *http.ServeMux, call wire.Call[Request, Answer], serve func(context.Context, identity.Key, Request) (Answer, error)) {
	call.Handle(mux, func(r *http.Request, request Request) (Answer, error) {
		device, _ := identity.PeerKey(r.TLS) // only paired devices come this far
		return serve(r.Context(), device, request)
	})
}

// existing returns a box that has archives, once it is ready.
func (all *Boxes) existing(ctx context.Context, vault archive.Vault) (*box, *state, error) {
	certainty := all.vaults.Certainty()
	name, named := phonebox.NameOf(vault)
	tally := all.vaults.Buffer.Vaults()[vault]
	missing := wire.NotFound.Errorf("no phone is called %q; `porch phone list` shows them", name)
	switch {
	case !named:
		return nil, nil, missing
	case tally.Archives > 0:
	case !certainty.Ready:
		return nil, nil, errLearning
	case tally.Trash > 0:
		return nil, nil, wire.NotFound.Errorf("the phone %q is in the gateway's trash; `porchd undelete` brings it back", name)
	case certainty.Partial:
		return nil, nil, wire.NotFound.Errorf("%v, and homes that do not answer may hold more", missing)
	default:
		return nil, nil, missing
	}
	b := all.box(vault)
	s, err := b.ready(ctx)
	if err == nil && s.foreign {
		err = missing
	}
	return b, s, err
}

var errNoConfig = wire.Conflict.Errorf("the list of this phone's files is lost, or in the gateway's trash")

func (all *Boxes) listing(ctx context.Context, _ identity.Key, _ wire.None) (phonebox.Listing, error) {
	certainty := all.vaults.Certainty()
	if !certainty.Ready {
		return phonebox.Listing{}, errLearning
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	listing := phonebox.Listing{Partial: certainty.Partial}
	for _, b := range all.list() {
		s, err := b.ready(ctx)
		if err != nil {
			s = b.state.Load()
		}
		tally := all.vaults.Buffer.Vaults()[b.vault]
		if tally.Archives == 0 || s.foreign {
			continue
		}
		box := phonebox.Box{Vault: b.vault, Bytes: tally.Bytes, TrashBytes: tally.Trash, LastUpload: max(tally.LastSnapshot, b.lastUpload.Load())}
		if err != nil {
			box.Waiting = err.Error()
		}
		if s.config != nil {
			box.KeyID = s.config.KeyID
			box.WrappedKey = s.config.WrappedKey
			box.PublicHash = sha256.Sum256(s.config.Public)
			if c := s.config.Credential; c != nil {
				box.User = c.User
				box.PlainHTTP = c.PlainHTTP
			}
		}
		listing.Boxes = append(listing.Boxes, box)
	}
	all.updatePort()
	listing.URL, listing.Certificate = all.port.address()
	if err := all.port.Fault(); err != nil {
		listing.Problem = err.Error()
	}
	return listing, nil
}

func checkAdd(request phonebox.Add) error {
	name, named := phonebox.NameOf(request.Vault)
	_, err := phonebox.VaultOf(name)
	if err = cmp.Or(err, phonebox.CheckPublicKey(request.Public)); err != nil {
		return wire.Invalid.Errorf("%v", err)
	}
	user := request.Credential.User
	if !named || user == "" || len(user) > maxUserBytes || len(request.WrappedKey) == 0 || len(request.WrappedKey) > maxWrappedBytes {
		return wire.Invalid.Errorf("a phone needs a name, a user name and a wrapped key")
	}
	return nil
}

func (all *Boxes) add(ctx context.Context, _ identity.Key, request phonebox.Add) (added phonebox.Added, err error) {
	if err := cmp.Or(checkAdd(request), all.vaults.Refusal()); err != nil {
		return added, err
	}
	all.adding.Lock()
	defer all.adding.Unlock()
	config, err := all.configFor(ctx, request)
	if err != nil {
		return added, err
	}
	config.Credential = &request.Credential
	b := all.box(request.Vault)
	s, err := b.ready(ctx)
	if err != nil {
		return added, err
	}
	// A credential is no use without the port, so that is tried first.
	defer all.updatePort()
	all.porting.Lock()
	defer all.porting.Unlock()
	if err := all.port.open(certificate{config.Certificate, config.TLSKey}); err != nil {
		return added, wire.Conflict.Errorf("%v", err)
	}
	added.URL, added.Certificate = all.port.address()
	return added, b.reconfigure(s, config)
}

// configFor returns the config of the box that a request names, or else a new one.
func (all *Boxes) configFor(ctx context.Context, request phonebox.Add) (phonebox.Config, error) {
	certainty := all.vaults.Certainty()
	name, _ := phonebox.NameOf(request.Vault)
	tallies := all.vaults.Buffer.Vaults()
	if _, exists := tallies[request.Vault]; exists || all.isPaired(request.Vault) {
		s, err := all.box(request.Vault).ready(ctx)
		switch {
		case err != nil:
			return phonebox.Config{}, err
		case s.config == nil:
			return phonebox.Config{}, wire.Conflict.Errorf("the name %q is taken by a backup that is lost or in the trash, or by a computer; choose another", name)
		case s.config.KeyID != request.Token.KeyID():
			return phonebox.Config{}, wire.Conflict.Errorf("this home has a phone called %q already, whose key is on another computer", name)
		}
		// An intruder on the router may have put a key of their own in the place of these.
		config := *s.config
		config.Public = request.Public
		config.WrappedKey = request.WrappedKey
		return config, nil
	}
	if !certainty.Ready || certainty.Blind {
		return phonebox.Config{}, wire.Unavailable.Errorf("waiting for more of the homes that hold your backups, to be sure that the name %q is free", name)
	}
	// All phones get one certificate, since it is shown before they say who they are.
	var cert certificate
	boxes := slices.DeleteFunc(all.list(), func(b *box) bool { return tallies[b.vault].Archives == 0 })
	if len(boxes) >= maxBoxes {
		return phonebox.Config{}, wire.Conflict.Errorf("this home has %d phones, which is the most; revoke one, and free all of its space", maxBoxes)
	}
	for _, b := range boxes {
		s, err := b.ready(ctx)
		if err != nil {
			return phonebox.Config{}, err
		} else if s.config != nil && cert.DER == nil {
			cert = certificate{s.config.Certificate, s.config.TLSKey}
		}
	}
	var err error
	if cert.DER == nil {
		cert, err = newCertificate(all.port.cfg.Names())
	}
	return phonebox.Config{Public: request.Public, KeyID: request.Token.KeyID(), WrappedKey: request.WrappedKey, Certificate: cert.DER, TLSKey: cert.Key}, err
}

// Revoke ends a phone's credential. Its files stay.
func (all *Boxes) Revoke(ctx context.Context, vault archive.Vault) error {
	all.adding.Lock()
	defer all.adding.Unlock()
	b, s, err := all.existing(ctx, vault)
	if err != nil || s.config == nil || s.config.Credential == nil {
		return err
	}
	config := *s.config
	config.Credential = nil
	defer all.updatePort()
	return b.reconfigure(s, config)
}

func (all *Boxes) flush(ctx context.Context, _ identity.Key, vault archive.Vault) (phonebox.Flushed, error) {
	b, s, err := all.existing(ctx, vault)
	if err != nil {
		return phonebox.Flushed{}, err
	}
	return b.flushIf(s, always)
}

func (all *Boxes) progress(ctx context.Context, _ identity.Key, vault archive.Vault) (phonebox.Progress, error) {
	if _, _, err := all.existing(ctx, vault); err != nil {
		return phonebox.Progress{}, err
	}
	status, err := all.vaults.Status(vault)
	return phonebox.Progress{Bytes: status.Bytes, Waiting: status.Waiting, UnknownBytes: status.Protection.UnknownBytes}, err
}

// keyID returns what a computer must have unlocked. Any computer may clear away a box of which
// no log is left, since no key can be held against that.
func (s *state) keyID() phonebox.KeyID {
	if s.config == nil {
		return phonebox.KeyID{}
	}
	return s.config.KeyID
}

func (all *Boxes) unlock(ctx context.Context, device identity.Key, request phonebox.Unlock) (none wire.None, err error) {
	partial := all.vaults.Certainty().Partial
	_, s, err := all.existing(ctx, request.Vault)
	switch {
	case err != nil:
		return none, err
	case s.config == nil && partial:
		return none, errDoubt
	case s.config != nil && s.config.KeyID != request.Token.KeyID():
		return none, wire.Forbidden.Errorf("that is not the key of this phone's files")
	case all.MayUse(device, request.Vault):
		return none, nil
	}
	return none, grantTable.Store(all.vaults.Buffer.Index(), grantKey(device, request.Vault), s.keyID())
}

// MayUse reports whether a computer has unlocked a box.
func (all *Boxes) MayUse(device identity.Key, vault archive.Vault) bool {
	if _, named := phonebox.NameOf(vault); !named {
		return false
	}
	granted, found, _ := grantTable.Load(all.vaults.Buffer.Index(), grantKey(device, vault)) // an error grants nothing
	if !found || all.isPaired(vault) {
		return false
	}
	// While a box is being loaded, or is on its way to the trash, its key cannot have changed.
	s := all.box(vault).state.Load()
	return s.config == nil || s.config.KeyID == granted
}

func (all *Boxes) unlocked(ctx context.Context, device identity.Key, vault archive.Vault) (*box, *state, error) {
	if !all.MayUse(device, vault) {
		return nil, nil, wire.Forbidden.Errorf("this computer has not shown the key of that phone's files; run the command again")
	}
	return all.existing(ctx, vault)
}

func (all *Boxes) serveLog(ctx context.Context, device identity.Key, request phonebox.ReadLog) (phonebox.Log, error) {
	b, s, err := all.unlocked(ctx, device, request.Vault)
	if err != nil {
		return phonebox.Log{}, err
	}
	l, err := b.readLog(ctx, s.sealer, request.Name)
	l.Config = nil
	return l, err
}

func (all *Boxes) addPacks(ctx context.Context, device identity.Key, request phonebox.AddPacks) (none wire.None, err error) {
	b, s, err := all.unlocked(ctx, device, request.Vault)
	if err != nil {
		return none, err
	} else if s.config == nil {
		return none, errNoConfig
	}
	for _, pack := range request.Packs {
		if len(pack.Holes)+len(pack.Damaged) > 2*phonebox.MaxFilesInPack+1 {
			return none, wire.Invalid.Errorf("a pack has too many holes")
		}
		if _, err := all.vaults.Stat(request.Vault, pack.Name()); err != nil {
			return none, err
		}
		if err := b.change(s, func() error { return b.recordLocked(s, phonebox.Record{Pack: &pack}) }); err != nil {
			return none, err
		}
	}
	return none, nil
}
