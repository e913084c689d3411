package e2e_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/model"
)

// newFriends starts a circle, and keeps a ticket that names some members beside the founder.
func newFriends(t *testing.T, spec lab.Spec) *lab.Circle {
	t.Helper()
	c := lab.NewCircle(t, spec)
	c.Ticket = c.Invite()
	return c
}

func number(h *lab.Home) string { return fmt.Sprint(h.Status().Circle.Me) }

// awaitCoordinator waits until some homes all hear from one coordinator among them, and returns it.
func awaitCoordinator(t *testing.T, homes ...*lab.Home) (host *lab.Home) {
	t.Helper()
	lab.Eventually(t, func() error {
		host = nil
		hosts := map[model.HomeID]bool{}
		for _, h := range homes {
			c := h.Status().Circle
			if !c.Coordinated {
				return fmt.Errorf("%s has no coordinator", h.Name)
			}
			hosts[c.Host] = true
			if c.Hosting {
				host = h
			}
		}
		return lab.Unless(len(hosts) == 1 && host != nil, "the coordinators are %v", hosts)
	})
	return host
}

func backUpSafely(t *testing.T, d *lab.Device, folder string) {
	t.Helper()
	d.Porch("backup", folder).OK()
	d.Porch("wait", "safe").OK()
}

// burnAndRecover erases a home, and restores a folder on a new gateway by an old ticket.
func burnAndRecover(t *testing.T, c *lab.Circle, burnt *lab.Home, phrase, folder string) (*lab.Home, *lab.Device) {
	t.Helper()
	burnt.Erase()
	fresh := c.NewHome()
	fresh.Binary = burnt.Binary
	device, result := fresh.Start().Recover(phrase, c.Ticket)
	result.OK()
	device.Restores(folder)
	return fresh, device
}

func TestTheCircleGoesOnWhenItsFounderAndAnotherHomeBurn(t *testing.T) {
	t.Parallel()
	c := newFriends(t, lab.Spec{Homes: 6, Flags: []string{"--redundancy", "3/5", "--gone-after", "10s", "--buffer-size", "16MiB"}})
	owner := c.Homes[0]
	laptop, foundersLaptop := owner.Setup("laptop"), c.Host.Setup("laptop")
	photos, foundersPhotos := lab.Folder(t, 1, 1<<20), lab.Folder(t, 2, 1<<20)
	backUpSafely(t, laptop, photos)
	backUpSafely(t, foundersLaptop, foundersPhotos)

	c.Host.Erase()
	c.Homes[4].Erase()
	left := c.Homes[:4]
	more := lab.Folder(t, 6, 4<<20) // more than the buffer takes
	backUpSafely(t, laptop, more)
	successor := awaitCoordinator(t, left...)

	// The founder comes back as a member, by the ticket that it made itself.
	founder, _ := burnAndRecover(t, c, c.Host, foundersLaptop.Phrase, foundersPhotos)
	if host := awaitCoordinator(t, append(slices.Clone(left), founder)...); host != successor {
		t.Errorf("%s coordinates, and not %s", host.Name, successor.Name)
	}
	successor.Porchd("remove", "6").OK()
	newcomer := c.NewHome().Start()
	newcomer.Join(founder.Invite())
	if id := newcomer.Status().Circle.Me; id < 1_000_000 {
		t.Errorf("a successor gave out the number %d, which a founder might too", id)
	}
	burnAndRecover(t, c, owner, laptop.Phrase, more)
}

func TestTheFounderHandsOverAndLeaves(t *testing.T) {
	t.Parallel()
	c := newFriends(t, lab.Spec{Homes: 5, Flags: []string{"--redundancy", "2/3"}})
	founder, owner, heir := c.Host, c.Homes[0], c.Homes[1]
	laptop, heirsLaptop := owner.Setup("laptop"), heir.Setup("laptop")
	photos := lab.Folder(t, 1, 1<<20)
	backUpSafely(t, laptop, photos)
	backUpSafely(t, heirsLaptop, photos)

	founder.Porchd("leave").Fails(1, "porchd hand-over")
	founder.Porchd("hand-over", "99").Fails(1, "no home number 99")
	founder.Porchd("hand-over", "nobody").Fails(2, "neither the number nor the name")
	founder.Porchd("hand-over", number(founder)).Fails(1, "own number")
	owner.Porchd("hand-over", number(heir)).Fails(1, "only home 1 can")
	owner.Porchd("take-over").Fails(1, "has answered")
	owner.Porchd("take-over", "--alone").Fails(1, "has answered")

	c.Homes[2].Stop() // and misses it
	if said := founder.Porchd("hand-over", strings.ToUpper(heir.Name)).OK(); !strings.Contains(said, heir.Name) {
		t.Errorf("hand-over said %q", said)
	}
	c.Homes[2].Start()
	if host := awaitCoordinator(t, c.Homes...); host != heir {
		t.Fatalf("%s coordinates", host.Name)
	}
	founder.Porchd("leave").OK()
	founder.Await("it is out", func(s status.Status) bool { return s.Circle.Refused })
	founder.Erase()

	// The successor's home burns in turn, and its new gateway takes the role up again.
	recovered, _ := burnAndRecover(t, c, heir, heirsLaptop.Phrase, photos)
	if host := awaitCoordinator(t, owner, recovered, c.Homes[2], c.Homes[3]); host != recovered {
		t.Fatalf("%s coordinates", host.Name)
	}
	burnAndRecover(t, c, owner, laptop.Phrase, photos)
}

func TestAMembersOwnInviteesCannotOutvoteTheRest(t *testing.T) {
	t.Parallel()
	c := newFriends(t, lab.Spec{Homes: 3})
	member, friend := c.Homes[0], c.Homes[1]
	friend.Stop() // so that it has not seen them come
	homes := []*lab.Home{member}
	for range 3 {
		invitee := c.NewHome().Start()
		invitee.Join(homes[len(homes)-1].Invite())
		homes = append(homes, invitee)
	}
	awaitCoordinator(t, append(slices.Clone(homes), c.Host)...)
	c.Host.Kill()
	member.Porchd("take-over").Fails(1, "1 of 3 votes")
	homes[3].Porchd("take-over").Fails(1, "too new")

	friend.Start()
	member.Porchd("take-over").OK()
	c.Host.Start()
	if host := awaitCoordinator(t, append(homes, friend, c.Host)...); host != member {
		t.Errorf("%s coordinates", host.Name)
	}
}

func TestHouseholdsWithoutAMajorityGoOnByTheirOwnWord(t *testing.T) {
	t.Parallel()
	c := newFriends(t, lab.Spec{Homes: 4, Flags: []string{"--redundancy", "1/2"}})
	first, second, absent, founder := c.Homes[0], c.Homes[1], c.Homes[2], c.Host
	laptop := second.Setup("laptop")
	backUpSafely(t, laptop, lab.Folder(t, 1, 1<<20))
	founder.Kill()
	absent.Kill()

	first.Porchd("take-over").Fails(1, "take-over --alone")
	first.Porchd("take-over", "--alone").OK()
	first.Porchd("remove", "1").Fails(1, "without a majority")
	second.Await("it is told, but not bound", func(s status.Status) bool {
		return s.Circle.Host == 1 && slices.ContainsFunc(s.Problems, func(p string) bool { return strings.Contains(p, "porchd follow") })
	})
	second.Porchd("take-over", "--alone").OK()
	if host := awaitCoordinator(t, first, second); host != first {
		t.Fatalf("%s coordinates", host.Name)
	}

	// This side gets a home and a group that the founder's side knows nothing of.
	newcomer := c.NewHome().Start()
	newcomer.Join(first.Invite())
	second.Stop()
	second.Flags = append(second.Flags, "--redundancy", "2/2")
	second.Start().Await("it has a new group", func(s status.Status) bool { return s.Protection.K == 2 })
	photos := lab.Folder(t, 2, 1<<20)
	backUpSafely(t, laptop, photos)

	founder.Start()
	absent.Start()
	awaitCoordinator(t, founder, absent)
	second.Porchd("follow", founder.Name).OK()
	first.Porchd("follow", founder.Name).OK()
	if host := awaitCoordinator(t, founder, absent, first, second); host != founder {
		t.Fatalf("%s coordinates", host.Name)
	}
	burnAndRecover(t, c, second, laptop.Phrase, photos)
}

func TestHomesOfTheFirstReleaseLoseNothingUnderASuccessor(t *testing.T) {
	t.Parallel()
	flags := []string{"--redundancy", "3/5", "--gone-after", "15s"}
	c := newFriends(t, lab.Spec{Homes: 6, Flags: flags, Released: []int{4, 5}})
	founder, old, upgraded := c.Host, c.Homes[4], c.Homes[:4]
	oldLaptop, foundersLaptop, laptop := old.Setup("laptop"), founder.Setup("laptop"), upgraded[0].Setup("laptop")
	photos := lab.Folder(t, 1, 1<<20)
	for _, d := range []*lab.Device{oldLaptop, foundersLaptop, laptop} {
		backUpSafely(t, d, photos)
	}

	founder.Kill()
	successor := awaitCoordinator(t, upgraded...)
	founder.Start()
	successor.Await("it knows who cannot follow", func(s status.Status) bool {
		others := slices.DeleteFunc(s.Circle.Members, func(h status.Home) bool { return h.Allegiance != status.CannotFollow || !h.Online })
		return len(others) == 2
	})
	late := c.NewHome()
	late.Binary = old.Binary
	late.Start().Porchd("join", successor.Invite()).Fails(1, "newer Porch")

	// By the time that a home which went later is given up, the two have long been silent.
	spare := c.NewHome().Start()
	spare.Join(successor.Invite())
	owner := upgraded[0]
	burnt := upgraded[3]
	if burnt == successor {
		burnt = upgraded[2]
	}
	burnt.Erase()
	owner.Await("the burnt holder is replaced", func(s status.Status) bool { return !isHolder(s, burnt) })
	if s := owner.Status(); !isHolder(s, old) || !isHolder(s, founder) {
		t.Errorf("a home of 0.1.0 has lost its slot: %+v", s.Circle.Members)
	}
	// Each side's new backups become safe, on holders of both.
	more := lab.Folder(t, 2, 1<<20)
	backUpSafely(t, laptop, more)
	old.Stop()
	old.Flags = append(old.Flags, "--redundancy", "2/4") // a group of which the successor knows nothing
	old.Start().Await("the founder has given it a new group", func(s status.Status) bool { return s.Protection.K == 2 })
	backUpSafely(t, oldLaptop, more)

	founder.Erase()
	burnAndRecover(t, c, old, oldLaptop.Phrase, more)
	founder.Binary = ""
	recovered, _ := burnAndRecover(t, c, founder, foundersLaptop.Phrase, photos)
	if host := awaitCoordinator(t, successor, recovered); host != successor {
		t.Errorf("%s coordinates", host.Name)
	}
}

func isHolder(s status.Status, h *lab.Home) bool {
	return slices.ContainsFunc(s.Circle.Members, func(m status.Home) bool { return m.Name == h.Name && m.Holder })
}
