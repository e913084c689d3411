package doctor

import (
	"net/netip"
	"slices"
	"time"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/units"
)

func (f Facts) disk() Finding {
	b := f.Status.Buffer
	if problem, ok := f.Status.Concern(status.Disk); ok {
		return fromConcern(Failure, problem)
	}
	if lesser, ok := f.Status.Concern(status.Starting, status.SmallBuffer); ok {
		return fromConcern(Warning, lesser)
	}
	free := units.Size(f.DiskFree)
	switch {
	case f.DiskFault != nil:
		return newFinding(Failure, "%s", sentence(f.DiskFault.Error())).
			advise("Check that the disk for %s is plugged in, powered and mounted. Nothing else needs doing once it is back.", f.BufferDir)
	case f.DiskFree <= disk.Floor:
		return newFinding(Failure, "The disk of %s is full, so new backups wait.", f.BufferDir).
			advise("Free some space on it, but delete nothing inside %s.", f.BufferDir)
	case f.DiskFree-disk.Floor < b.Size-b.Used:
		return newFinding(Warning, "%s has %s free, which is too little for a buffer_size of %s.", f.BufferDir, free, units.Size(b.Size)).
			advise("Lower buffer_size, free some space, or use a larger disk.")
	case b.IntakeWaits:
		return newFinding(Warning, "The buffer is full, so a computer has to stay awake while it empties.").
			advise("A larger buffer_size would let it sleep sooner. The disk has %s free.", free)
	default:
		return newFinding(OK, "%s has %s free. The buffer is %d%% full.", f.BufferDir, free, 100*b.Used/max(b.Size, 1))
	}
}

const (
	firstYear      = 2026 // no Porch ran before it
	clockTolerance = 2 * time.Minute
)

func (f Facts) clock() Finding {
	const advice = "Turn on time synchronisation (NTP). Backups do not need the clock, but upload_schedule and monthly_cap do."
	now := f.Now.Format("2006-01-02 15:04 MST")
	off := f.Survey.ClockAhead
	way := "behind"
	if off < 0 {
		way = "ahead of"
	}
	switch {
	case off.Abs() > clockTolerance:
		return newFinding(Warning, "It shows %s, which is %s %s the rest of the circle.", now, units.Duration(off.Abs().Round(time.Minute)), way).advise(advice)
	case f.Now.Year() < firstYear:
		return newFinding(Warning, "It shows %s, which cannot be right.", now).advise(advice)
	case !f.Status.WAN.ClockSet:
		return newFinding(Warning, "It shows %s, and has not been set since the router started.", now).advise(advice)
	case f.Survey.Answered > 0:
		return newFinding(OK, "It shows %s, in step with the circle.", now)
	}
	return newFinding(OK, "It shows %s.", now)
}

func (f Facts) lan() Finding {
	if len(f.LANHosts) == 0 {
		return newFinding(Failure, "The interface %s has no address, so no computer can reach the gateway.", f.LANInterface).
			advise("Set lan_interface to the one that your computers are on; `ip address` lists them.")
	}
	host, _ := netip.ParseAddr(f.LANHosts[0])
	address := f.Status.Gateway.LAN
	paired := slices.ContainsFunc(f.Status.Vaults, func(v status.Vault) bool { return v.Paired })
	switch {
	case host.IsLoopback() && !paired:
		return newFinding(Warning, "The gateway listens at %s, which only this machine can reach, and no computer is paired.", address).
			advise("Set lan_interface to the one that your computers are on, such as br-lan. Then get a code with `porchd pair`.")
	case host.IsLoopback():
		return newFinding(Warning, "The gateway listens at %s, which only this machine can reach.", address).
			advise("Set lan_interface to the one that your computers are on, such as br-lan.")
	case host.IsUnspecified():
		return newFinding(Warning, "The gateway listens for computers on every interface, the Internet's included.").
			advise("Set lan_interface, and leave the address out of lan_listen.")
	case !paired:
		return newFinding(Warning, "The gateway listens at %s, but no computer is paired.", address).
			advise("Get a code with `porchd pair`, and give it to `porch setup` on the computer.")
	case !f.MDNS || f.LANInterface == "":
		return newFinding(OK, "Computers reach the gateway at %s. It is not announced, so they need that address.", address)
	}
	return newFinding(OK, "Computers find the gateway on %s, at %s.", f.LANInterface, address)
}
