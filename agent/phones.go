package agent

import (
	"cmp"
	"context"
	"net"
	"slices"

	"github.com/porch-backup/porch/agent/household"
	"github.com/porch-backup/porch/agent/internal/localaddr"
	"github.com/porch-backup/porch/agent/internal/phones"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/lan"
)

// This file joins the phones' boxes to the rest of the gateway.

const phonePort = 7453

func (a *Agent) openPhonePort() error {
	a.phonePort = phones.OpenPort(phones.PortConfig{
		StateDir: a.cfg.StateDir,
		Listen:   func() (*lan.Listener, error) { return lan.Listen(a.cfg.LANInterface, a.cfg.phoneAddress()) },
		Names:    a.phoneHostNames,
		Use: func(ctx context.Context, do func(context.Context, *phones.Boxes) error) error {
			return a.useSession(ctx, func(ctx context.Context, s *session) error { return do(ctx, s.boxes) })
		},
		Log: a.log,
	})
	a.closers = append(a.closers, a.phonePort)
	return nil
}

// phoneAddress returns phone_listen. Without a host of its own, it is where the computers connect.
func (c *Config) phoneAddress() string {
	host, port, err := net.SplitHostPort(cmp.Or(c.PhoneListen, DefaultConfig().PhoneListen))
	if err != nil || host != "" {
		return c.PhoneListen
	}
	host, _, _ = net.SplitHostPort(c.LANListen)
	return net.JoinHostPort(host, port)
}

// phoneHostNames returns all by which a phone may know the gateway, with the name that mDNS announces.
func (a *Agent) phoneHostNames() []string {
	names := append(a.lan.Hosts(), "porch-"+a.signer.Key().String()+".local")
	if host, _, _ := net.SplitHostPort(a.cfg.phoneAddress()); host != "" {
		names = append(names, host)
	}
	for i, name := range names {
		names[i] = localaddr.Reachable(name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (a *Agent) openBoxes(s *session) (err error) {
	s.boxes, err = phones.Open(phones.Config{
		Vaults:     s.vaults,
		Generation: a.generation,
		IsComputer: a.isComputer,
		Port:       a.phonePort,
		Log:        a.log,
	})
	return err
}

// generation returns that of the gateway's warrant, or 0.
func (a *Agent) generation() uint32 {
	if claim := a.household.Claim(); claim != nil {
		return claim.Warrant.Generation
	}
	return 0
}

func (a *Agent) isComputer(vault archive.Vault) bool {
	return slices.ContainsFunc(a.household.Devices(), func(d household.Device) bool { return d.Vault == vault })
}

// withoutBoxes is the catalogue as pairing sees it: no computer can take a phone's place.
type withoutBoxes struct{ *session }

func (c withoutBoxes) Names() ([]archive.Vault, bool, error) {
	vaults, partial, err := c.vaults.Names()
	vaults = slices.DeleteFunc(vaults, c.boxes.IsBox)
	noneFoundYet := len(vaults) == 0 && c.vaults.Certainty().Partial
	return vaults, partial || noneFoundYet, err
}

// revoke shuts out a computer or a phone.
func (a *Agent) revoke(vault archive.Vault) error {
	if _, named := phonebox.NameOf(vault); !named || a.isComputer(vault) {
		return a.household.Revoke(vault)
	}
	return a.useSession(context.Background(), func(ctx context.Context, s *session) error { return s.boxes.Revoke(ctx, vault) })
}

// describePhones completes the status of the vaults that are boxes. s may be nil.
func (s *session) describePhones(vaults map[archive.Vault]status.Vault) {
	if s == nil {
		return
	}
	for _, box := range s.boxes.Summaries() {
		if v, exists := vaults[box.Vault]; exists {
			v.Paired = v.Paired || box.Active
			v.LastSnapshot = max(v.LastSnapshot, box.LastUpload)
			vaults[box.Vault] = v
		}
	}
}

// phoneConcerns says why a phone cannot back up, where nothing else does. s may be nil.
func (a *Agent) phoneConcerns(s *session) (found []status.Concern) {
	if err := a.phonePort.Fault(); err != nil {
		found = append(found, status.Concernf(status.Phones, "%v", err))
	}
	if s == nil {
		return found
	}
	for _, box := range s.boxes.Summaries() {
		if box.Fault != nil {
			found = append(found, status.Concernf(status.Phones, "%s cannot back up: %v", box.Vault, box.Fault))
		}
	}
	return found
}
