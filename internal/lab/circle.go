package lab

import (
	"fmt"
	"slices"
	"testing"

	"github.com/porch-backup/porch/agent/status"
)

// Spec describes a circle.
type Spec struct {
	Homes int
	// Flags are given to every gateway.
	Flags     []string
	InProcess bool
	// Released lists the homes, from 0, that run 0.1.0.
	Released []int
	// Standalone runs porch-coordinator with CoordinatorFlags. Otherwise the last
	// of the homes has the role.
	Standalone       bool
	CoordinatorFlags []string
}

// Circle is a running circle.
type Circle struct {
	Homes []*Home
	// Host is nil if there is a Coordinator.
	Host        *Home
	Coordinator *Coordinator
	// Ticket is the one that the first home spent.
	Ticket string

	t    testing.TB
	spec Spec
	made int
}

// NewCircle starts a circle, and returns once every home sees all the others.
func NewCircle(t testing.TB, spec Spec) *Circle {
	t.Helper()
	c := &Circle{t: t, spec: spec}
	for i := range spec.Homes {
		h := c.NewHome()
		if slices.Contains(spec.Released, i) {
			h.Binary = Released(t, "porchd")
		}
		h.Launch()
		c.Homes = append(c.Homes, h)
	}
	if spec.Standalone {
		c.Coordinator = NewCoordinator(t, spec.CoordinatorFlags...).Start()
	} else {
		c.Host = c.Homes[spec.Homes-1]
	}
	for _, h := range c.Homes {
		h.Await("its buffer is ready", func(s status.Status) bool { return s.Buffer.Ready })
	}
	for _, h := range c.Homes {
		ticket := c.Invite() // the first one also makes the host found the circle
		if h == c.Host {
			continue
		}
		h.Join(ticket)
		if c.Ticket == "" {
			c.Ticket = ticket
		}
	}
	for _, h := range c.Homes {
		h.Await("all homes are online", func(s status.Status) bool { return s.Circle.HomesOnline == spec.Homes-1 })
	}
	return c
}

// NewHome prepares a gateway like the circle's, neither running nor a member.
func (c *Circle) NewHome(flags ...string) *Home {
	h := NewHome(c.t, fmt.Sprint("home", c.made), slices.Concat(c.spec.Flags, flags)...)
	h.InProcess = c.spec.InProcess
	c.made++
	return h
}

// Add starts another home and makes it a member.
func (c *Circle) Add(flags ...string) *Home {
	c.t.Helper()
	h := c.NewHome(flags...).Start()
	h.Join(c.Invite())
	c.Homes = append(c.Homes, h)
	return h
}

// Invite returns a ticket for one home.
func (c *Circle) Invite() string {
	c.t.Helper()
	if c.Coordinator != nil {
		return c.Coordinator.Run("invite").OK()
	}
	return c.Host.Invite()
}

// Holders returns the homes that fill a slot for an owner, in the circle's order.
// It waits until the owner has a group.
func (c *Circle) Holders(owner *Home) (holders []*Home) {
	c.t.Helper()
	members := owner.Await("it has holders", func(s status.Status) bool {
		return slices.ContainsFunc(s.Circle.Members, func(m status.Home) bool { return m.Holder })
	}).Circle.Members
	for _, h := range c.Homes {
		if slices.ContainsFunc(members, func(m status.Home) bool { return m.Holder && m.Name == h.Name }) {
			holders = append(holders, h)
		}
	}
	return holders
}

// Coordinator is a porch-coordinator. Its fields may be changed while it is not
// running.
type Coordinator struct {
	StateDir, Listen string
	Flags, Prefix    []string
	Log              *Log
	Process          *Process

	t testing.TB
}

// NewCoordinator prepares a coordinator that is not running yet.
func NewCoordinator(t testing.TB, flags ...string) *Coordinator {
	c := &Coordinator{StateDir: t.TempDir(), Listen: Address(), Flags: flags, Log: &Log{}, t: t}
	c.Log.showOnFailure(t, "coordinator")
	return c
}

func (c *Coordinator) line(args ...string) []string {
	return slices.Concat(c.Prefix, []string{Program(c.t, "porch-coordinator")}, args, []string{"--state-dir", c.StateDir})
}

// Start starts the coordinator, and returns once it answers.
func (c *Coordinator) Start() *Coordinator {
	c.t.Helper()
	c.Process = Start(c.t, nil, c.Log, c.line(append([]string{"run", "--listen", c.Listen, "--heartbeat", "250ms"}, c.Flags...)...)...)
	Eventually(c.t, func() error {
		if c.Process.Ended() {
			c.t.Fatal("the coordinator has ended")
		}
		r := c.Run("status")
		return Unless(r.Code == 0, "%s", r.Stderr)
	})
	return c
}

// Run runs one of its other commands.
func (c *Coordinator) Run(args ...string) Result {
	c.t.Helper()
	return Start(c.t, nil, nil, c.line(args...)...).Wait()
}
