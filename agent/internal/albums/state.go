package albums

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	stateVersion = 1
	// abandonedAfter is how long an interrupted share may wait to be resumed.
	abandonedAfter = 24 * time.Hour
)

var errLearning = wire.Unavailable.Errorf("the gateway is asking the other homes which albums this home has")

// stateVault returns the vault of a device's state. It follows from the device's
// name, so whoever takes the backup over has the albums too.
func (s *Service) stateVault(device archive.Vault) archive.Vault {
	tag := s.Vaults.SealKey().Subkey("album vault 1").Subkey(string(device))
	return archive.AlbumStateVault([8]byte(tag[:]))
}

func albumVault(state archive.Vault, id album.ID) archive.Vault {
	return state + ":" + archive.Vault(id.String())
}

// stateSummary is what stays in memory of a device's state.
type stateSummary struct {
	// tally is the vault's when the state was read. It is read again when that changes.
	// It is zero while something is left to do.
	tally     stateTally
	audiences []identity.Key
	follows   []album.Follow
}

type stateTally struct {
	archives    int
	unreachable int64
}

func tallyOf(t buffer.VaultTally) stateTally { return stateTally{int(t.Archives), t.Bytes.Unreachable} }

func (s *Service) stateKey() identity.SealKey { return s.Vaults.SealKey().Subkey("album state 1") }

// readState returns the newest state that can be read. latest is false if the holders
// have told of a later one, which is lost or never got offsite.
func (s *Service) readState(ctx context.Context, vault archive.Vault) (state album.State, latest bool, err error) {
	if c := s.Vaults.Certainty(); !c.Ready || c.Blind {
		return state, false, errLearning
	}
	var newest, newestKnown buffer.Archive
	err = s.Buffer.EachInVault(vault, archive.Name{}, func(a buffer.Archive) error {
		if a.Life == buffer.Live && a.Label.Number > newestKnown.Label.Number {
			newestKnown = a
		}
		readable := a.Listed() && a.Stage() != archive.Unreachable
		if readable && a.Label.Number > newest.Label.Number {
			newest = a
		}
		return nil
	})
	latest = newest.ID == newestKnown.ID
	certainty := s.Vaults.Certainty()
	mayComeBack := !newestKnown.Fragment && !certainty.Settled
	mayTurnUp := certainty.Partial || mayComeBack
	if !latest && mayTurnUp {
		return state, false, errLearning
	}
	if err != nil || newest.Label.Vault == "" {
		return state, latest, err
	}
	sealed, err := s.readOwn(ctx, vault, newest.Label.Name)
	if err == nil {
		state, err = openState(s.stateKey(), vault, sealed)
	}
	return state, latest, err
}

func sealState(key identity.SealKey, vault archive.Vault, state album.State) []byte {
	return key.Seal(wire.Frame(stateVersion, wire.Encode(state)), []byte(vault))
}

func openState(key identity.SealKey, vault archive.Vault, sealed []byte) (album.State, error) {
	body, err := key.Open(sealed, []byte(vault))
	if err == nil {
		body, err = wire.Unframe(stateVersion, body)
	}
	if err != nil {
		return album.State{}, wire.Forbidden.Errorf("the record of this computer's albums cannot be read: %v", err)
	}
	return wire.Decode[album.State](body)
}

// readOwn reads a state or a list from one of the home's vaults.
func (s *Service) readOwn(ctx context.Context, vault archive.Vault, name archive.Name) ([]byte, error) {
	content, err := s.Vaults.Open(ctx, vault, name)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	raw := make([]byte, min(content.Size(), album.MaxListSize))
	if _, err := io.ReadFull(io.NewSectionReader(content, 0, content.Size()), raw); err != nil {
		return nil, err
	}
	if archive.NameOf(name.Kind, raw) != name {
		return nil, errors.Join(errDamagedHere, s.Vaults.Recheck(vault, []archive.Name{name}))
	}
	return raw, nil
}

var errDamagedHere = wire.Unavailable.Errorf("the gateway's copy is damaged, and is being fetched again")

func (s *Service) putOwn(ctx context.Context, vault archive.Vault, kind archive.Kind, content []byte) (archive.Name, error) {
	name := archive.NameOf(kind, content)
	return name, s.Vaults.Put(ctx, vault, name, int64(len(content)), bytes.NewReader(content))
}

// loadStates reads the states whose vaults have changed, as they do in a recovery, and
// signs their grants. It reports whether every device's follows are now known.
func (s *Service) loadStates(ctx context.Context) (complete bool) {
	certainty := s.Vaults.Certainty()
	complete = certainty.Ready && !certainty.Partial
	for vault := range s.Buffer.Vaults() {
		if !vault.IsAlbumState() {
			continue
		}
		if err := s.loadState(ctx, vault); err != nil {
			complete = false
			s.Log.Debug().Err(err).Msg("a device's albums are not published yet")
		}
	}
	return complete
}

func (s *Service) loadState(ctx context.Context, vault archive.Vault) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	tally := tallyOf(s.Buffer.Vaults()[vault])
	s.mu.Lock()
	known, loaded := s.states[vault]
	s.mu.Unlock()
	if loaded && known.tally == tally && tally != (stateTally{}) {
		return nil
	}
	state, latest, err := s.readState(ctx, vault)
	if err != nil {
		return err
	}
	// Signing an earlier state would withdraw the later albums, and readers may have the last copies.
	if !latest {
		s.remember(vault, state, stateTally{})
		return errLearning
	}
	granted, err := s.publish(ctx, vault, state)
	replaced, trashErr := s.trashEarlierStates(vault)
	if err = errors.Join(err, trashErr); err != nil || !replaced || hasStandIns(granted) {
		tally = stateTally{}
	}
	s.remember(vault, state, tally)
	return err
}

// trashEarlierStates keeps an earlier state that is offsite until the newest is, so that a
// fire always leaves one. It reports whether only the newest is left.
func (s *Service) trashEarlierStates(vault archive.Vault) (onlyNewest bool, err error) {
	var states []buffer.Archive
	err = s.Buffer.EachInVault(vault, archive.Name{}, func(a buffer.Archive) error {
		if a.Listed() {
			states = append(states, a)
		}
		return nil
	})
	if err != nil || len(states) <= 1 {
		return true, err
	}
	newest := slices.MaxFunc(states, func(a, b buffer.Archive) int { return cmp.Compare(a.Label.Number, b.Label.Number) })
	needed := map[archive.Hash]bool{newest.Label.Name.Hash: true}
	for _, a := range states {
		if a.Stage() >= archive.Offsite && newest.Stage() < archive.Offsite {
			needed[a.Label.Name.Hash] = true
		}
	}
	return len(needed) == 1, s.trashAllBut(vault, needed)
}

func (s *Service) remember(vault archive.Vault, state album.State, tally stateTally) {
	summary := stateSummary{tally: tally, follows: state.Follows}
	for _, audience := range state.Audiences {
		summary.audiences = append(summary.audiences, audience.Key)
	}
	s.mu.Lock()
	before := s.states[vault].follows
	s.states[vault] = summary
	s.mu.Unlock()
	if !bytes.Equal(wire.Encode(before), wire.Encode(state.Follows)) {
		s.followsChanged.Fire()
	}
}

// follows returns those of all devices. Two may follow the same link.
func (s *Service) follows() (all []album.Follow) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, summary := range s.states {
		all = append(all, summary.follows...)
	}
	return all
}

// publisherOf returns the state vault of the device that an audience belongs to, or "".
func (s *Service) publisherOf(audience identity.Key) archive.Vault {
	s.mu.Lock()
	defer s.mu.Unlock()
	for vault, summary := range s.states {
		if slices.Contains(summary.audiences, audience) {
			return vault
		}
	}
	return ""
}

// publish signs the grants that differ from those in the store, and then adds their lists.
// It returns what they grant.
func (s *Service) publish(ctx context.Context, vault archive.Vault, state album.State) (granted album.State, err error) {
	for _, audience := range state.Audiences {
		audience.Albums = chooseVersions(audience.Albums, func(a album.Album) bool { return s.isOffsite(ctx, vault, a) })
		granted.Audiences = append(granted.Audiences, audience)
		stored, err := s.store.grant(s.me(), audience.Key)
		signedHere := err == nil && stored.Owner == s.Home.Claim().Warrant
		if signedHere && bytes.Equal(wire.Encode(stored.Audience), wire.Encode(audience)) {
			continue
		}
		if err := s.sign(audience, stored.Serial); err != nil {
			return granted, err
		}
	}
	var failure error
	for _, audience := range granted.Audiences {
		for _, a := range audience.Albums {
			if s.store.hasList(s.me(), a.List) {
				continue
			}
			list, err := s.readOwn(ctx, albumVault(vault, a.ID), listName(a))
			if err == nil {
				err = s.addList(ctx, s.me(), a.List, bytes.NewReader(list))
			}
			if !errors.Is(err, wire.NotFound) { // an album that is lost must not hold up the others
				failure = errors.Join(failure, err)
			}
		}
	}
	return granted, failure
}

// chooseVersions returns each album's newest version and, until that is offsite, the last one that is.
func chooseVersions(all []album.Album, isOffsite func(album.Album) bool) (chosen []album.Album) {
	for _, a := range all {
		if slices.ContainsFunc(chosen, func(other album.Album) bool { return other.ID == a.ID }) {
			continue
		}
		chosen = append(chosen, a)
		versions := album.Audience{Albums: all}.Versions(a.ID)
		if len(versions) == 1 {
			continue
		}
		if i := slices.IndexFunc(versions, isOffsite); i > 0 {
			chosen = append(chosen, versions[i])
		}
	}
	return chosen
}

func hasStandIns(granted album.State) bool {
	for _, audience := range granted.Audiences {
		ids := map[album.ID]bool{}
		for _, a := range audience.Albums {
			ids[a.ID] = true
		}
		if len(ids) < len(audience.Albums) {
			return true
		}
	}
	return false
}

// isOffsite reports whether all of a version could be read without this gateway.
func (s *Service) isOffsite(ctx context.Context, vault archive.Vault, a album.Album) bool {
	raw, _ := s.readOwn(ctx, albumVault(vault, a.ID), listName(a)) // one that cannot be read does not open
	list, err := album.OpenList(bytes.NewReader(raw), int64(len(raw)))
	if err != nil {
		return false
	}
	entries, err := list.Entries(0, list.Len())
	return err == nil && !slices.ContainsFunc(entries, func(e album.Entry) bool {
		stored, found, _ := s.Buffer.Archive(e.ID)
		return !found || !stored.Listed() || stored.Stage() < archive.Offsite
	})
}

func listName(a album.Album) archive.Name { return archive.Name{Kind: archive.Index, Hash: a.List} }

// sign makes a grant that is later than one of a serial. The clock keeps serials rising
// if the store was lost, and nothing depends on its being right.
func (s *Service) sign(audience album.Audience, after uint64) error {
	serial := max(after+1, uint64(max(time.Now().Unix(), 0)))
	g := album.Grant{Owner: s.Home.Claim().Warrant, Serial: serial, Audience: audience}
	stored := storedGrant{g, g.Sign(s.Gateway)}
	if err := s.store.put(stored); err != nil {
		return err
	}
	s.tellReaders(stored)
	return nil
}

// save makes a device's state durable, and only then acts on it.
func (s *Service) save(ctx context.Context, device archive.Vault, state album.State) (wire.None, error) {
	s.saving.Lock()
	defer s.saving.Unlock()
	vault := s.stateVault(device)
	old, latest, err := s.readState(ctx, vault)
	if err != nil {
		return wire.None{}, err
	}
	repeated := bytes.Equal(wire.Encode(old), wire.Encode(state))
	if !repeated {
		if err := s.checkState(vault, old, state); err != nil {
			return wire.None{}, err
		}
		if _, err := s.putOwn(ctx, vault, archive.Config, sealState(s.stateKey(), vault, state)); err != nil {
			return wire.None{}, err
		}
	}
	s.remember(vault, state, stateTally{})
	granted, err := s.publish(ctx, vault, state)
	if err != nil || !latest {
		return wire.None{}, err
	}
	return wire.None{}, s.sweep(vault, old, state, granted)
}

func (s *Service) checkState(vault archive.Vault, old, state album.State) error {
	switch {
	case state.Serial != old.Serial+1:
		return wire.Conflict.Errorf("another command has changed this computer's albums meanwhile")
	case len(wire.Encode(state)) > album.MaxState:
		return wire.TooLarge.Errorf("this computer shares too many albums; `porch unshare` makes room")
	case len(state.Audiences) > album.MaxAudiences:
		return wire.TooLarge.Errorf("a computer can have %d links, counting renewed ones that still have albums; `porch unshare` makes room", album.MaxAudiences)
	case len(state.Follows) > album.MaxFollows:
		return wire.TooLarge.Errorf("a computer can follow %d links; `porch unfollow` makes room", album.MaxFollows)
	}
	for _, follow := range state.Follows {
		if err := s.checkOwnPass(follow.Pass); err != nil {
			return err
		}
	}
	published := listsOf(old)
	counted := map[archive.Hash]bool{}
	var listBytes int64
	for i, audience := range state.Audiences {
		publisher := s.publisherOf(audience.Key)
		anothers := publisher != "" && publisher != vault
		twice := slices.ContainsFunc(state.Audiences[:i], func(other album.Audience) bool { return other.Key == audience.Key })
		if anothers || twice {
			return wire.Forbidden.Errorf("that link is in use already")
		}
		for _, a := range audience.Albums {
			// The gateway made each list in an album's vault, so no grant can name a backup's archive.
			list, err := s.Vaults.Stat(albumVault(vault, a.ID), listName(a))
			if err != nil && !slices.Contains(published[a.ID], a.List) {
				return wire.Invalid.Errorf("the album is no longer on the gateway (%v); share it again", err)
			}
			if !counted[a.List] {
				listBytes += list.Label.Size
			}
			counted[a.List] = true
		}
	}
	if most := int64(maxOwnerBytes / 2); listBytes > most {
		return wire.TooLarge.Errorf("the lists of this computer's albums may take %s; `porch unshare` makes room", units.Size(most))
	}
	return nil
}
