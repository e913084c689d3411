package agent

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/internal/protection"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/version"
	"github.com/porch-backup/porch/model"
)

// Status reads memory only, so it answers whatever the disk is doing.
func (a *Agent) Status() status.Status {
	st, _ := a.statusOf(a.sessions.peek())
	return st
}

// statusOf also returns the assessment that the status rests on. s may be nil.
func (a *Agent) statusOf(s *session) (status.Status, protection.Result) {
	view := a.roster.View()
	standing := a.roster.Standing()
	st := status.Status{
		Version: version.String(),
		Time:    time.Now().Unix(),
		WAN:     a.uplink.Status(),
		Gateway: status.Gateway{Key: a.signer.Key(), Name: a.name(), LAN: a.lan.Address(), Page: a.reporting.pageURL()},
	}
	st.Gateway.PageHasPassword = a.reporting.server.HasPassword()
	if claim := a.household.Claim(); claim != nil {
		st.Gateway.Home = &claim.Home.Key
		st.Gateway.Generation = claim.Warrant.Generation
	}
	st.Buffer.Size = int64(a.cfg.BufferSize)
	var assessed protection.Result
	if s != nil {
		assessed = s.assess(view, standing)
		st.Buffer = status.Buffer{Usage: s.buffer.Usage(), Ready: true}
		st.Protection = s.protection(view, standing, assessed)
		st.Protection.SecondsTo = a.secondsTo(s, st.Protection)
		st.Held = s.held()
	}
	st.Circle = a.circleStatus(view, standing, s, assessed)
	st.Vaults = a.vaultStatus(s)
	for i, v := range st.Vaults {
		st.Vaults[i].Confirmation = confirmation(assessed.Vaults[v.Name])
		st.Vaults[i].Quiet = a.isQuiet(v, &st)
	}
	st.Fleet = a.fleetStatus(view, s)
	a.disk.describe(&st)
	st.Judge(slices.Concat(a.obstacles(s, st.Protection), a.trashConcerns(s, st.Buffer), a.holdingConcerns(s), a.phoneConcerns(s)))
	return st, assessed
}

// isQuiet reports whether a vault has stopped backing up.
func (a *Agent) isQuiet(v status.Vault, st *status.Status) bool {
	if !v.Paired || v.LastSnapshot == 0 || !st.WAN.ClockSet || a.cfg.QuietAfter <= 0 {
		return false
	}
	return time.Duration(st.Time-v.LastSnapshot)*time.Second > time.Duration(a.cfg.QuietAfter)
}

func (s *session) held() status.Held {
	account := s.holder.Account()
	b := s.buffer
	held := status.Held{
		OfferBytes: account.Offer, FreeBytes: account.Free, RepairedBlocks: s.repaired.Load(),
		MissingBlocks: b.Count(buffer.MissingBlocks), RescuedBlocks: b.Count(buffer.PinnedBlocks), AskedBlocks: b.Count(buffer.AskedBlocks),
	}
	for _, shelf := range b.Shelves() {
		held.Blocks += shelf.Blocks
		held.OnGatewayBytes += shelf.OnGateway
		held.OnDevicesBytes += shelf.OnDevices
		held.TrashBytes += shelf.Trash
	}
	return held
}

func (a *Agent) vaultStatus(s *session) []status.Vault {
	vaults := map[archive.Vault]status.Vault{}
	if s != nil {
		for name, t := range s.buffer.Vaults() {
			if name.IsAlbum() {
				continue // only its device knows its title, and shows its stage
			}
			vaults[name] = status.Vault{
				Name: name, LastSnapshot: s.offsite.LastBackup(name, t.LastSnapshot), Archives: t.Archives, Stage: t.Bytes.Lowest(), Stages: t.Bytes,
				TrashBytes: t.Trash, WantedBytes: t.Wanted, LastRestore: s.offsite.LastRestore(name).Unix,
			}
		}
	}
	for _, device := range a.household.Devices() {
		v := vaults[device.Vault]
		v.Name = device.Vault
		v.Paired = true
		v.OfferBytes = device.Offer
		v.Stage = v.Stages.Lowest()
		if id := buffer.DeviceOf(device.Key); s != nil {
			v.HeldBytes = s.buffer.Devices()[id].Bytes
			v.Awake = s.offloader.Awake(id)
		}
		vaults[device.Vault] = v
	}
	for _, c := range a.repos.Credentials() {
		name := archive.ResticVault(c.Repository)
		v := vaults[name]
		v.Name = name
		v.Paired = true
		v.Stage = v.Stages.Lowest()
		vaults[name] = v
	}
	s.describePhones(vaults)
	sorted := slices.AppendSeq([]status.Vault{}, maps.Values(vaults))
	slices.SortFunc(sorted, func(a, b status.Vault) int { return cmp.Compare(a.Name, b.Name) })
	return sorted
}

func (a *Agent) circleStatus(view *roster.View, standing roster.Standing, s *session, assessed protection.Result) status.Circle {
	c := status.Circle{
		Me: view.Me, Address: a.roster.Address(), Coordinated: standing.Coordinated, Leaving: view.Leaving,
		Refused: standing.Refusal != nil, Homes: standing.Homes, HomesOnline: standing.Online, Members: []status.Home{},
	}
	if !view.Circle.IsZero() {
		c.Key = &view.Circle
		c.Host = view.Charter().Host
		c.Hosting = c.Host == view.Me
	}
	theyHold := map[model.HomeID]int64{}
	weHold := map[model.HomeID]int64{}
	if s != nil {
		weHold = s.holder.Account().ByOwner
	}
	for _, g := range view.Own() {
		for slot, holder := range g.Slots {
			var bytes int64
			if s != nil {
				bytes = s.buffer.PlacedBytes(block.Shelf{Group: g.ID, Slot: uint8(slot)})
			}
			theyHold[holder.Holder] += bytes
		}
	}
	split := a.roster.Split()
	extraBytes := map[model.HomeID]int64{}
	if s != nil {
		for shelf, tally := range s.buffer.ExtraShelves() {
			if assessed.Holders[shelf.Home] != "" { // some archive relies on it
				extraBytes[shelf.Home] += tally.Bytes
			}
		}
	}
	for _, m := range view.Others() {
		bytes, holder := theyHold[m.ID]
		c.Members = append(c.Members, status.Home{
			ID: m.ID, Name: m.Name, Gateway: m.Gateway, Location: m.Location, Online: a.roster.Online(m.ID),
			Holder: holder, StandsIn: extraBytes[m.ID] > 0, TheyHoldBytes: bytes + extraBytes[m.ID],
			WeHoldBytes: weHold[m.ID], Blocks: assessed.Holders[m.ID], Allegiance: allegianceOf(split, m.ID),
		})
	}
	return c
}
