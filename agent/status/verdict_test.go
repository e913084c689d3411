package status

import (
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/identity"
)

const day = 24 * 60 * 60

func safe() Status {
	s := Status{Time: 100 * day, Gateway: Gateway{Home: &identity.Key{}}, Circle: Circle{Key: &identity.Key{}, Coordinated: true}}
	s.Buffer.Ready, s.Buffer.Disk = true, disk.Ready
	s.Protection = Protection{K: 3, N: 5, HomesCanBeLost: 2, Stages: archive.Bytes{Safe: 5e9}}
	s.Vaults = []Vault{{Name: "secret laptop", Paired: true, Archives: 9, LastSnapshot: 91 * day}}
	for range 5 {
		s.Circle.Members = append(s.Circle.Members, Home{Name: "secret home", Online: true, TheyHoldBytes: 1})
	}
	return s
}

func TestTheSentenceIsTrueAndNamesNobody(t *testing.T) {
	buffered := func(s *Status) { s.Protection.Stages.Buffered = 2e6 }
	noDisk := func(s *Status) { s.Buffer.Ready, s.Buffer.Disk = false, disk.Missing }
	for _, c := range []struct {
		edit     func(*Status)
		obstacle Kind
		level    Level
		want     string
	}{
		{func(*Status) {}, "", OK, "Everything is safe. It would survive the loss of any 2 of the 5 homes that hold it."},
		{func(*Status) {}, Coordinator, OK, "Everything is safe. It would survive the loss of any 2 of the 5 homes that hold it."},
		{func(s *Status) { s.Circle.Members, s.Protection.HomesCanBeLost = s.Circle.Members[:1], 0 }, "", OK, "Everything is safe. One other home holds a copy."},
		{func(s *Status) { s.Protection.HomesCanBeLost = 0 }, "", Warning, "Everything is offsite. No home that holds it can be spared."},
		{func(s *Status) { s.Gateway.Home = nil }, NoHolders, Setup, "No computer is paired yet."},
		{func(s *Status) { s.Vaults[0].LastSnapshot = 0 }, "", Setup, "No backup has finished yet."},
		{func(s *Status) { s.Vaults[0].Quiet = true }, "", Warning, "One device has not backed up for 9 days. All that has arrived is safe."},
		{func(s *Status) { s.Vaults[0].Quiet = true; buffered(s) }, "", Warning, "One device has not backed up for 9 days."},
		{buffered, "", Busy, "2 MB is still on its way to the other homes. The rest is offsite."},
		{buffered, Holder, Warning, "2 MB is in this home only. The rest is offsite."},
		{func(s *Status) { buffered(s); s.WAN.Paused = true }, HeldBack, Warning, "2 MB is not offsite yet, and sending is paused. The rest is offsite."},
		{func(s *Status) { buffered(s); s.WAN.Window = "08-18 off" }, HeldBack, Busy, "2 MB waits for the hours set for sending. The rest is offsite."},
		{func(s *Status) { buffered(s); s.WAN.Window, s.Vaults[0].Quiet = "08-18 off", true }, HeldBack, Warning, "One device has not backed up for 9 days."},
		{func(s *Status) { buffered(s); s.WAN.Window, s.Protection.WeakenedBytes = "08-18 off", 2e6 }, HeldBack, Warning, "2 MB is in this home only. The rest is offsite."},
		{func(s *Status) { s.Protection.Stages = archive.Bytes{Buffered: 1} }, NoHolders, Warning, "Nothing is offsite. The backups are in this home only."},
		{func(s *Status) { s.Protection.Stages.Offsite = 2e6 }, "", Busy, "Everything is offsite. Spare pieces of 2 MB are still on their way."},
		{func(s *Status) {
			s.Protection.Stages.Offsite, s.Protection.WeakenedBytes, s.Protection.HomesCanBeLost = 2e6, 2e6, 1
		}, "", Warning, "Protection is reduced, but everything is still offsite. It would survive the loss of any 1 of the 5 homes that hold it."},
		{func(s *Status) {
			for i := range 3 {
				s.Circle.Members[i].Online = false
			}
		}, "", Warning, "Everything is offsite, but a restore might have to wait. Too many of the homes that hold it are away."},
		{func(s *Status) { s.Protection.Stages.Unreachable = 2e6 }, Unreachable, Failure, "2 MB of the backups cannot be reached. Too many of the homes that held it are lost."},
		{func(s *Status) { s.Protection.Partial = true }, "", Busy, "The gateway is still learning from the other homes what they hold."},
		{noDisk, Disk, Failure, "The gateway's disk is missing. New backups have to wait."},
		{func(s *Status) { noDisk(s); s.Gateway.Home, s.Circle.Key = nil, nil }, Disk, Setup, "Porch needs a disk. Backups can start once it has one."},
		{func(s *Status) { s.Buffer.Ready = false }, Starting, Busy, "The gateway is reading its disk."},
		{func(s *Status) { s.Circle.Refused = true }, Refused, Failure, "This gateway was replaced, or is out of its circle. It sends nothing offsite."},
	} {
		s := safe()
		c.edit(&s)
		s.Protection.Stage = s.Protection.Stages.Lowest()
		var obstacles []Concern
		if c.obstacle != "" {
			obstacles = append(obstacles, Concernf(c.obstacle, "/secret is wrong; mend it"))
		}
		s.Judge(obstacles)
		if got := strings.ReplaceAll(s.Summary, "\u00a0", " "); got != c.want || s.Level != c.level {
			t.Errorf("got  %s: %s\nwant %s: %s", s.Level, got, c.level, c.want)
		}
		if _, found := s.Concern(s.Cause); found != (s.Cause != "") || len(s.Problems) != len(s.Concerns) {
			t.Errorf("%q has the cause %q, the concerns %v and the problems %q", s.Summary, s.Cause, s.Concerns, s.Problems)
		}
	}
}
