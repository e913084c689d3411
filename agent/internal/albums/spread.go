package albums

import (
	"context"
	"encoding/hex"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/routersha"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

const (
	// recheckBeats is how long an owner believes that a holder still has its grants.
	// Holders ask each other a tenth as often.
	recheckBeats  = 240
	maxDeliveries = 8 // at once
	// deliveryTime keeps a list that waits for the line from holding up a withdrawal.
	deliveryTime = 2 * time.Minute
)

// holderOf names a holder of an owner's blocks.
type holderOf struct {
	owner  identity.Key
	holder model.HomeID
}

// delivery is how far a holder is known to have an owner's grants.
type delivery struct {
	running bool
	// edition is the store's at the last attempt, which told or tooOld describe.
	edition      uint64
	told, tooOld bool
	again        time.Time
	backoff      wake.Backoff
	// outbid has the audiences for which this holder's word has already made the owner sign anew.
	outbid map[identity.Key]bool
}

// RunGrants publishes the devices' states and passes grants on, until ctx ends.
func (s *Service) RunGrants(ctx context.Context) {
	defer s.waitForTasks()
	delivered := make(chan struct{}, 1)
	for {
		storeChanged := s.store.changed.Next()
		rosterChanged := s.Roster.Changed()
		s.loadStates(ctx)
		s.deliverAll(ctx, delivered)
		if !wake.Wait(ctx, s.heartbeats(1), storeChanged, rosterChanged, delivered) {
			return
		}
	}
}

// groupsOf returns the groups of an owner's that this home is in.
func groupsOf(v *roster.View, owner identity.Key) []circle.Group {
	return slices.DeleteFunc(v.Groups(), func(g circle.Group) bool {
		m, _ := v.Member(g.ID.Owner())
		return owner.IsZero() || m.Home() != owner
	})
}

// deliverAll starts a delivery to each holder that may lack something.
func (s *Service) deliverAll(ctx context.Context, delivered chan<- struct{}) {
	editions := s.store.editions()
	v := s.Roster.View()
	online := map[holderOf]bool{}
	for owner := range editions {
		for _, g := range groupsOf(v, owner) {
			for _, home := range g.Homes() {
				if home != v.Me && home != g.ID.Owner() {
					online[holderOf{owner, home}] = s.Roster.Online(home)
				}
			}
		}
	}
	for to, d := range s.dueDeliveries(editions, online) {
		s.start(func() {
			s.deliver(ctx, to, d, editions[to.owner])
			select {
			case delivered <- struct{}{}:
			default:
			}
		})
	}
}

// dueDeliveries marks as running those that it returns.
func (s *Service) dueDeliveries(editions map[identity.Key]uint64, online map[holderOf]bool) map[holderOf]*delivery {
	s.mu.Lock()
	defer s.mu.Unlock()
	room := maxDeliveries
	maps.DeleteFunc(s.told, func(to holderOf, d *delivery) bool {
		if d.running {
			room--
		}
		_, holds := online[to]
		return !holds && !d.running
	})
	due := map[holderOf]*delivery{}
	for to, isOnline := range online {
		d := s.told[to]
		if d == nil {
			d = &delivery{outbid: map[identity.Key]bool{}}
			s.told[to] = d
		}
		if !isOnline {
			d.again = time.Time{} // it may come back with another disk, or another version
			continue
		}
		hasNews := d.edition != editions[to.owner]
		isDue := hasNews || !time.Now().Before(d.again)
		if isDue && !d.running && len(due) < room {
			d.running = true
			due[to] = d
		}
	}
	return due
}

func (s *Service) deliver(ctx context.Context, to holderOf, d *delivery, edition uint64) {
	ctx, cancel := context.WithTimeout(ctx, deliveryTime)
	defer cancel()
	err := s.bringUpToDate(ctx, to, d)
	pause := s.heartbeats(recheckBeats)
	if to.owner != s.me() {
		pause *= 10
	}
	longestRetry := s.heartbeats(10)
	s.mu.Lock()
	defer s.mu.Unlock()
	d.running = false
	d.edition = edition
	d.told = err == nil
	d.tooOld = errors.Is(err, wire.Unsupported)
	if d.told || d.tooOld {
		d.backoff.Reset()
	} else {
		d.backoff.Most = longestRetry
		pause = d.backoff.Next()
	}
	d.again = time.Now().Add(pause)
}

// bringUpToDate sends a holder the grants that it lacks, and then their lists. Withdrawals
// need no list, so they get through a pause or the cap.
func (s *Service) bringUpToDate(ctx context.Context, to holderOf, d *delivery) error {
	held, err := roster.Call(ctx, s.Roster, to.holder, album.CallCompare, to.owner)
	if err != nil {
		return err
	}
	theirs := map[identity.Key]album.Held{}
	for _, h := range held {
		theirs[h.Audience] = h
	}
	var failure error
	lacking := map[archive.Hash]bool{}
	for audience, mine := range s.store.versions(to.owner) {
		h := theirs[audience]
		if h.Version.After(mine) {
			failure = errors.Join(failure, s.outbid(to.owner, h, d))
			continue
		}
		if h.Version == mine && !h.LacksLists {
			continue
		}
		g, err := s.store.grant(to.owner, audience)
		var hashes []archive.Hash
		if err == nil {
			hashes, err = roster.Call(ctx, s.Roster, to.holder, album.CallGrant, g.signed)
		}
		failure = errors.Join(failure, err)
		for _, hash := range hashes {
			lacking[hash] = slices.ContainsFunc(g.Audience.Albums, func(a album.Album) bool { return a.List == hash })
		}
	}
	for hash, named := range lacking {
		if named && s.store.hasList(to.owner, hash) {
			failure = errors.Join(failure, s.sendList(ctx, to, hash))
		}
	}
	return failure
}

// outbid signs a grant anew if a holder has a later one from this very gateway, as it
// may after the gateway has lost its disk and its clock.
func (s *Service) outbid(owner identity.Key, theirs album.Held, d *delivery) error {
	const largestSerial = 1 << 48
	s.saving.Lock()
	defer s.saving.Unlock()
	g, err := s.store.grant(owner, theirs.Audience)
	if err != nil {
		return err
	}
	signedHere := g.Owner.Gateway == s.Gateway.Key() && theirs.Version.Generation == g.Owner.Generation
	if !signedHere || d.outbid[theirs.Audience] || theirs.Version.Serial > largestSerial {
		return nil
	}
	d.outbid[theirs.Audience] = true
	return s.sign(g.Audience, max(g.Serial, theirs.Version.Serial))
}

func (s *Service) sendList(ctx context.Context, to holderOf, hash archive.Hash) error {
	if why := s.HeldBack(); why != "" {
		return errors.New(why)
	}
	f, size, err := openSized(s.store.listPath(to.owner, hash))
	if err != nil {
		return err
	}
	defer f.Close()
	holder, _ := s.Roster.View().Member(to.holder)
	flow := scheduler.Flow{Class: scheduler.Safe, Peer: holder.Gateway, ForOthers: to.owner != s.me()}
	path := album.PeerPrefix + "lists/" + hex.EncodeToString(to.owner[:]) + "/" + hash.String()
	req, err := wire.NewRequest(ctx, http.MethodPut, path, s.Line.Sending(ctx, flow, f))
	if err != nil {
		return err
	}
	req.ContentLength = size
	resp, err := wire.Send(s.Roster.Dial(to.holder), req)
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

// countTold says how many of the home's present holders have its newest grants.
func (s *Service) countTold(p *album.Progress) {
	me := s.me()
	edition := s.store.editions()[me]
	g, _ := s.Roster.View().Current()
	p.K = g.K
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, slot := range g.Slots {
		if slot.Holder == 0 {
			continue
		}
		p.Holders++
		switch d := s.told[holderOf{me, slot.Holder}]; {
		case d == nil:
		case d.tooOld:
			p.TooOld++
		case d.told && d.edition == edition:
			p.Told++
		}
	}
}

// tellReaders sends a new grant to the homes that lately asked for the last, so that they
// stop serving a withdrawn album at once. One that misses it asks in its own time.
func (s *Service) tellReaders(g storedGrant) {
	s.mu.Lock()
	readers := slices.Clone(s.readers[g.Audience.Key])
	s.mu.Unlock()
	for _, reader := range readers {
		s.start(func() { s.sendGrant(reader, g.signed) })
	}
}

func (s *Service) sendGrant(to source, signed album.Signed) {
	ctx, cancel := context.WithTimeout(s.ctx, askTime)
	defer cancel()
	_, _ = album.CallGrant.Do(ctx, s.dial(to), signed)
}

// errNotInGroup makes the caller greet, in case its record is the newer one.
var errNotInGroup = wire.Stranger.Errorf("the two homes share no group of that owner's, as far as this one knows")

// fellowHolder returns the caller, if it is in a group of an owner's with this home.
func (s *Service) fellowHolder(r *http.Request, owner identity.Key) (circle.Member, error) {
	caller, err := s.Roster.Caller(r)
	if err != nil {
		return caller, err
	}
	if !slices.ContainsFunc(groupsOf(s.Roster.View(), owner), func(g circle.Group) bool { return g.Includes(caller.ID) }) {
		return caller, errNotInGroup
	}
	return caller, nil
}

func (s *Service) serveCompare(r *http.Request, owner identity.Key) (held []album.Held, err error) {
	caller, err := s.fellowHolder(r, owner)
	if err != nil {
		return nil, err
	}
	if !s.scans.Take(caller.Gateway, 1) {
		return nil, errBusy
	}
	defer s.scans.Give(caller.Gateway, 1)
	for audience := range s.store.versions(owner) {
		if g, err := s.store.grant(owner, audience); err == nil {
			held = append(held, album.Held{Audience: audience, Version: g.Version(), LacksLists: len(s.store.lacking(g.Grant)) > 0})
		}
	}
	return held, nil
}

// serveGrant takes a link's first grant from the owner's group, and a later one from anybody.
func (s *Service) serveGrant(r *http.Request, signed album.Signed) ([]archive.Hash, error) {
	g, err := signed.Open()
	if err != nil {
		return nil, wire.Invalid.Errorf("%v", err)
	}
	_, outsider := s.fellowHolder(r, g.Owner.Home)
	if outsider != nil && s.store.version(g.Owner.Home, g.Audience.Key) == (album.Version{}) {
		return nil, outsider
	}
	if err := s.accept(storedGrant{g, signed}); err != nil || outsider != nil {
		return nil, err
	}
	return s.store.lacking(g), nil
}

// accept stores a grant that another home has passed on, if it is newer.
func (s *Service) accept(g storedGrant) error {
	if !g.Version().After(s.store.version(g.Owner.Home, g.Audience.Key)) {
		return nil
	}
	if g.Owner.Home == s.me() && s.publisherOf(g.Audience.Key) != "" {
		return nil // the device's state has the last word
	}
	// A stolen gateway could list the archives of a backup, whose blocks are here.
	v := s.Roster.View()
	for _, group := range groupsOf(v, g.Owner.Home) {
		owner, _ := v.Member(group.ID.Owner())
		if owner.ID != v.Me && circle.Outranks(*owner.Warrant, g.Owner) {
			return wire.Forbidden.Errorf("the gateway that signed the grant has been replaced")
		}
	}
	return s.store.put(g)
}

func (s *Service) takeList(_ http.ResponseWriter, r *http.Request) error {
	var owner identity.Key
	hash, err := archive.ParseHash(r.PathValue("hash"))
	if err = errors.Join(err, identity.DecodeHex(owner[:], r.PathValue("owner"))); err != nil {
		return wire.Invalid.Errorf("%v", err)
	}
	caller, err := s.fellowHolder(r, owner)
	if err != nil {
		return err
	}
	if !s.scans.Take(caller.Gateway, 1) {
		return errBusy
	}
	defer s.scans.Give(caller.Gateway, 1)
	ctx, cancel := context.WithTimeout(r.Context(), peer.Stall)
	defer cancel()
	return s.addList(ctx, owner, hash, s.Line.Receiving(ctx, scheduler.Flow{Class: scheduler.Safe, Peer: caller.Gateway, ForOthers: true}, r.Body))
}

// addList reads a list that one of an owner's grants names, checks it and stores it.
func (s *Service) addList(ctx context.Context, owner identity.Key, hash archive.Hash, content io.Reader) error {
	room, err := s.Buffer.Reserve(ctx, buffer.Need{Use: buffer.Kept, Size: album.MaxListSize})
	if err != nil {
		return err
	}
	defer room.Release()
	f, discard, err := s.tempFile()
	if err != nil {
		return err
	}
	defer discard()
	sum := routersha.New()
	size, err := io.Copy(io.MultiWriter(f, sum), io.LimitReader(content, album.MaxListSize))
	if err != nil {
		return err
	}
	if archive.Hash(sum.Sum(nil)) != hash {
		return wire.Invalid.Errorf("the list does not match its hash")
	}
	return s.store.commitList(owner, hash, f, size)
}
