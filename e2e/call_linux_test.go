package e2e_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
)

// hub is a circle in which only one home can be dialled, and three are behind NATs.
type hub struct {
	internet *netlab.Internet
	dialable *house
	friends  []*house
	// ticket is the first that the circle made.
	ticket string
}

func startHouse(t *testing.T, internet *netlab.Internet, name string, kind netlab.Kind, flags ...string) *house {
	flags = append([]string{"--heartbeat", "1s", "--redundancy", "3/3"}, flags...)
	h := &house{Home: lab.NewHome(t, name, flags...), line: internet.Home(kind), kind: kind, t: t}
	h.Prefix = h.line.Gateway.Prefix()
	h.WAN = ":7451"
	h.Start()
	return h
}

func newHub(t *testing.T, dialableCoordinates bool) *hub {
	c := &hub{internet: netlab.New(t)}
	c.dialable = startHouse(t, c.internet, "dialable", netlab.Public)
	host := c.dialable
	if !dialableCoordinates {
		host = startHouse(t, c.internet, "founder", netlab.Mapped, "--port-mapping=true")
		host.Await("its port is forwarded", func(s status.Status) bool { return s.WAN.Mapping.Method != "" })
		c.friends = append(c.friends, host)
	}
	for len(c.friends) < 3 {
		c.friends = append(c.friends, startHouse(t, c.internet, fmt.Sprint("friend", len(c.friends)), netlab.Cone))
	}
	c.ticket = host.Invite()
	for _, h := range c.homes() {
		if h != host {
			h.Join(host.Invite())
		}
	}
	c.awaitWhole()
	if !dialableCoordinates {
		// The founder's router stops forwarding the port.
		host.Stop()
		host.Flags = append(host.Flags, "--port-mapping=false")
		host.Start()
		c.awaitWhole()
	}
	return c
}

func (c *hub) homes() []*house { return append(slices.Clone(c.friends), c.dialable) }

func (c *hub) awaitWhole() {
	for _, h := range c.homes() {
		h.Await("it sees all the others", func(s status.Status) bool { return s.Circle.Coordinated && s.Circle.HomesOnline == 3 })
	}
}

// caller is a friend that never coordinates.
func (c *hub) caller() *house { return c.friends[2] }

func awaitFinding(t *testing.T, h *house, check string, words ...string) {
	t.Helper()
	lab.Eventually(t, func() error {
		var report doctor.Report
		result := h.Porchd("doctor", "--json") // which exits with 1 on a failure
		if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil {
			return err
		}
		said := finding(report, check)
		lacks := slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(said, word) })
		return lab.Unless(!lacks, "the doctor in %s says of the %s: %s", h.Name, check, said)
	})
}

func TestOneFriendsCallMendsTheCircle(t *testing.T) {
	need.Time(t)
	t.Parallel()
	type story struct {
		tell        func(*testing.T, *hub)
		coordinates bool
	}
	sideBySide(t, map[string]story{
		"the coordinator burns": {dialableHomeBurns, true},
		"a member burns":        {dialableHomeBurns, false},
		"the coordinator moves": {dialableHomeMoves, true},
		"a member moves":        {dialableHomeMoves, false},
	}, func(t *testing.T, s story) { s.tell(t, newHub(t, s.coordinates)) })
}

func dialableHomeBurns(t *testing.T, c *hub) {
	c.dialable.awaitGroup(3)
	folder := lab.Folder(t, 2, 50_000)
	laptop := c.dialable.laptop()
	laptop.Porch("backup", folder, "--wait", "safe").OK()
	c.dialable.Erase()

	c.dialable = startHouse(t, c.internet, "rebuilt", netlab.Public)
	recovered := lab.NewDevice(t)
	recovered.Prefix = c.dialable.Prefix
	recovery := []string{"recover", "--code", c.dialable.Code(), "--gateway", c.dialable.LAN, "--circle", c.ticket, "--phrase-file", writeTemp(t, laptop.Phrase)}
	recovered.Porch(recovery...).Fails(1, "`porchd address`")
	if said := c.caller().Porchd("call", c.dialable.Porchd("address").OK()).OK(); !strings.Contains(said, "can now recover") {
		t.Errorf("the friend reads %q", said)
	}
	recovered.Porch(recovery...).OK()
	c.awaitWhole()
	recovered.Restores(folder) // at 3/3, from every friend
}

func dialableHomeMoves(t *testing.T, c *hub) {
	awaitFinding(t, c.dialable, "address", "hangs on one address", "this home")
	awaitFinding(t, c.caller(), "address", "hangs on one address", "dialable")
	if warned := c.caller().Porchd("invite").Stderr; !strings.Contains(warned, "hangs on one address") {
		t.Errorf("the invitation comes with %q", warned)
	}
	laptop := c.dialable.laptop()

	c.dialable.line.Reconnect(0)
	c.dialable.Await("it names the way out", func(s status.Status) bool {
		concern, ok := s.Concern(status.CutOff)
		return ok && s.Circle.HomesOnline == 0 && strings.Contains(concern.Advice, "`porchd call`")
	})
	awaitFinding(t, c.dialable, "circle", "`porchd address`")
	address := c.dialable.Porchd("address").OK()
	c.dialable.Porchd("call", address).Fails(1, "own address")
	// A mail has wrapped it, and an editor has put a byte-order mark first.
	if said := c.caller().Porchd("call", "\xff\xfe"+address[:60], address[60:]).OK(); !strings.Contains(said, "(dialable), and now tells the other homes") {
		t.Errorf("the friend reads %q", said)
	}
	c.awaitWhole()
	laptop.Porch("backup", lab.Folder(t, 2, 50_000), "--wait", "safe").OK()
}

func TestAHomeBehindANATIsWarnedOfItsPrivateAddresses(t *testing.T) {
	need.Time(t)
	t.Parallel()
	internet := netlab.New(t)
	hidden := startHouse(t, internet, "hidden", netlab.Cone)
	if warned := hidden.Porchd("invite").Stderr; !strings.Contains(warned, "only private addresses (192.168.0.2:7451)") {
		t.Errorf("the invitation comes with %q", warned)
	}
	awaitFinding(t, hidden, "address", "only private addresses")
	if warned := hidden.Porchd("address").Stderr; !strings.Contains(warned, "--at") {
		t.Errorf("the address comes with %q", warned)
	}
	hidden.Porchd("address", "--at", "no such host").Fails(1, "expected a name or an address")

	// The household forwards the port by hand, and reads the address off the router.
	hidden.line.Box.Nft(`insert rule inet filter forward udp dport 7451 accept
		add rule inet filter prerouting iifname "wan" udp dport 7451 dnat ip to 192.168.0.2`)
	friend := startHouse(t, internet, "friend", netlab.Cone)
	address := hidden.Porchd("address", "--at", hidden.line.Addr()).OK()
	friend.Porchd("call", address).Fails(1, "in no circle")
	friend.Invite()
	friend.Porchd("call", address).OK()
}
