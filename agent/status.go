package agent

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/version"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/model"
)

// Status reads memory only, so it answers whatever the disk is doing.
func (a *Agent) Status() status.Status {
	view, standing, s := a.roster.View(), a.roster.Standing(), a.sessions.peek()
	st := status.Status{
		Version: version.String(), WAN: a.uplink.Status(), Circle: a.circleStatus(view, standing, s), Vaults: a.vaultStatus(s),
		Gateway: status.Gateway{Key: a.signer.Key(), LAN: a.lan.Address()},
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
	st.Problems = a.problems(s, st.Protection.Stages)
	a.disk.describe(&st)
	st.Summary = st.Summarise()
	return st
}

func (s *session) protection(view *roster.View, standing roster.Standing) status.Protection {
	current, _ := view.Current()
	p := status.Protection{
		K: current.K, N: current.N(), Partial: s.disperser.Certainty().Partial,
		Availability: float64(standing.Outlook.Availability) / 100, MeetsTarget: standing.Outlook.MeetsTarget,
	}
	for _, vault := range s.buffer.Vaults() {
		p.Stages.Merge(vault.Bytes)
	}
	if p.Stage = p.Stages.Lowest(); p.Stage >= archive.Offsite {
		p.HomesCanBeLost, _ = s.buffer.LeastSpare()
	}
	return p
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

// troublePatience keeps a holder's hiccup out of the status.
const troublePatience = 3 * time.Second

// problems lists what is wrong, the weightiest first.
func (a *Agent) problems(s *session, stages archive.Bytes) []string {
	problems := []string{}
	add := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	view, standing := a.roster.View(), a.roster.Standing()
	if standing.Refusal != nil {
		return append(problems, standing.Refusal.Error())
	}
	if s == nil {
		add("%v", a.sessions.why())
	} else if p := a.disk.problem(); p != nil {
		add("%v", p)
	}
	if stages.Unreachable > 0 {
		add("%s of the backups cannot be reached, because too many of the homes that hold them are lost; back up again to replace what you still have", units.Size(stages.Unreachable))
	}
	_, grouped := view.Current()
	switch fault := a.joinFault.Load(); {
	case fault != nil:
		add("nothing is offsite: %v", *fault)
	case view.Circle.IsZero():
		add("nothing is offsite: this gateway is in no circle; start one with `porchd invite`, or use `porchd join`")
	case standing.Outlook.Problem != "":
		add("%s", standing.Outlook.Problem)
	case !grouped && standing.Fault != nil:
		add("nothing is offsite: the coordinator has to choose the holders, and does not answer")
	}
	if held := a.uplink.Status().Held; held != "" {
		add("%s", held)
	}
	if s != nil && stages.Lowest() < archive.Safe {
		for _, t := range s.disperser.Troubles() {
			m, _ := view.Member(t.Home)
			switch home := (status.Home{ID: t.Home, Name: m.Name}).Title(); {
			case time.Since(t.Since) < troublePatience:
			case t.Home == 0:
				add("a home that held blocks is lost, and the circle has none to take its place; invite another friend")
			case wire.Answered(t.Err):
				add("%s takes no blocks just now: %v", home, t.Err)
			default:
				add("%s does not answer; its blocks wait until it is back", home)
			}
		}
	}
	if grouped && standing.Fault != nil {
		add("the coordinator does not answer; backups and restores go on, but repairs and new homes wait")
	}
	return slices.Compact(problems)
}

// outlook is what a device is told of the home as a whole.
func (a *Agent) outlook(s *session) lan.Status {
	standing := a.roster.Standing()
	p := s.protection(a.roster.View(), standing)
	out := lan.Status{K: p.K, N: p.N, HomesOnline: standing.Online, HomesCanBeLost: p.HomesCanBeLost, Circle: a.roster.Address()}
	if problems := a.problems(s, p.Stages); len(problems) > 0 && (p.Stage < archive.Safe || p.N == 0) {
		out.Waiting = problems[0]
	}
	return out
}
