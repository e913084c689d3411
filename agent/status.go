package agent

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/version"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/model"
)

// Status reads memory only, so it answers whatever the disk is doing.
func (a *Agent) Status() status.Status {
	view, standing, s := a.roster.View(), a.roster.Standing(), a.sessions.peek()
	st := status.Status{
		Version: version.String(), WAN: a.uplink.Status(), Circle: a.circleStatus(view, standing, s), Vaults: a.vaultStatus(s),
		Gateway: status.Gateway{Key: a.signer.Key(), Name: a.cfg.Name, LAN: a.lan.Address(), Page: a.reporting.pageURL()}, Time: time.Now().Unix(),
	}
	if claim := a.household.Claim(); claim != nil {
		st.Gateway.Home, st.Gateway.Generation = &claim.Home.Key, claim.Warrant.Generation
	}
	st.Buffer.Size = int64(a.cfg.BufferSize)
	if s != nil {
		st.Buffer = status.Buffer{Usage: s.buffer.Usage(), Ready: true}
		st.Protection, st.Held = s.protection(view, standing), s.held()
		st.Protection.SecondsTo = a.secondsTo(s, st.Protection)
	}
	for i, v := range st.Vaults {
		silence := time.Duration(st.Time-v.LastSnapshot) * time.Second
		st.Vaults[i].Quiet = v.Paired && v.LastSnapshot != 0 && st.WAN.ClockSet && a.cfg.QuietAfter > 0 && silence > time.Duration(a.cfg.QuietAfter)
	}
	st.Fleet = a.fleetStatus(view, s)
	a.disk.describe(&st)
	st.Judge(a.obstacles(s, st.Protection))
	return st
}

func (s *session) protection(view *roster.View, standing roster.Standing) status.Protection {
	current, _ := view.Current()
	p := status.Protection{
		K: current.K, N: current.N(), Partial: s.catalog.Certainty().Partial,
		Availability: float64(standing.Outlook.Availability) / 100, MeetsTarget: standing.Outlook.MeetsTarget,
	}
	for _, vault := range s.buffer.Vaults() {
		p.Stages.Merge(vault.Bytes)
	}
	if p.Stage = p.Stages.Lowest(); p.Stage >= archive.Offsite {
		p.HomesCanBeLost = s.spare(view)
	}
	if p.Stage < archive.Safe {
		// An archive that becomes safe during one count must not look weakened.
		p.WeakenedBytes, p.LostHolders = min(s.weakened(), s.weakened()), s.lostSlots(view)
	}
	return p
}

// spare returns how many holders the worst archive that is offsite can lose.
func (s *session) spare(view *roster.View) int {
	stale := s.disperser.Stale(view) // first, so that it covers the count below
	spare, _ := s.buffer.LeastSpare()
	return max(0, spare-stale)
}

// weakened counts the archives that lack blocks which this gateway is not about to send.
func (s *session) weakened() (bytes int64) {
	for _, vault := range s.buffer.Vaults() {
		bytes += vault.Bytes.Offsite
	}
	for pending := range s.buffer.EachPending {
		if pending.Stage == archive.Offsite {
			bytes -= pending.Size
		}
	}
	return max(0, bytes)
}

// lostSlots counts the slots without a holder, in the group that has the most.
func (s *session) lostSlots(view *roster.View) (most int) {
	used := s.buffer.Groups()
	for _, g := range view.Own() {
		lost := 0
		for _, slot := range g.Slots {
			if slot.Holder == 0 && (g.Current || used[g.ID] > 0) {
				lost++
			}
		}
		most = max(most, lost)
	}
	return most
}

func (s *session) held() status.Held {
	account, b := s.holder.Account(), s.buffer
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
			vaults[name] = status.Vault{
				Name: name, LastSnapshot: t.LastSnapshot, Archives: t.Archives, Stage: t.Bytes.Lowest(), Stages: t.Bytes,
				TrashBytes: t.Trash, WantedBytes: t.Wanted,
			}
		}
	}
	for _, device := range a.household.Devices() {
		v := vaults[device.Vault]
		v.Name, v.Paired, v.OfferBytes, v.Stage = device.Vault, true, device.Offer, v.Stages.Lowest()
		if id := buffer.DeviceOf(device.Key); s != nil {
			v.HeldBytes, v.Awake = s.buffer.Devices()[id].Bytes, s.offloader.Awake(id)
		}
		vaults[device.Vault] = v
	}
	for _, c := range a.repos.Credentials() {
		name := archive.ResticVault(c.Repository)
		v := vaults[name]
		v.Name, v.Paired, v.Stage = name, true, v.Stages.Lowest()
		vaults[name] = v
	}
	sorted := slices.AppendSeq([]status.Vault{}, maps.Values(vaults))
	slices.SortFunc(sorted, func(a, b status.Vault) int { return cmp.Compare(a.Name, b.Name) })
	return sorted
}

func (a *Agent) circleStatus(view *roster.View, standing roster.Standing, s *session) status.Circle {
	c := status.Circle{
		Me: view.Me, Address: a.roster.Address(), Coordinated: standing.Coordinated, Leaving: view.Leaving,
		Refused: standing.Refusal != nil, Homes: standing.Homes, HomesOnline: standing.Online, Members: []status.Home{},
	}
	if !view.Circle.IsZero() {
		c.Key, c.Hosting = &view.Circle, view.Charter().Host == view.Me
	}
	theyHold, weHold := map[model.HomeID]int64{}, map[model.HomeID]int64{}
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
	for _, m := range view.Others() {
		bytes, holder := theyHold[m.ID]
		c.Members = append(c.Members, status.Home{
			ID: m.ID, Name: m.Name, Gateway: m.Gateway, Location: m.Location, Online: a.roster.Online(m.ID),
			Holder: holder, TheyHoldBytes: bytes, WeHoldBytes: weHold[m.ID],
		})
	}
	return c
}

// outlook is what a device is told of the home as a whole.
func (a *Agent) outlook(s *session) lan.Status {
	standing := a.roster.Standing()
	p := s.protection(a.roster.View(), standing)
	out := lan.Status{K: p.K, N: p.N, HomesOnline: standing.Online, HomesCanBeLost: s.spare(a.roster.View()), Circle: a.roster.Address()}
	if obstacles := a.obstacles(s, p); len(obstacles) > 0 && (p.Stage < archive.Safe || p.N == 0) {
		out.Waiting = obstacles[0].Problem
	}
	return out
}
