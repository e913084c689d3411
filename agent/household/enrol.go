package household

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/wan/circle"
)

// Circle is the gateway's way back into a circle.
type Circle interface {
	Locate(ctx context.Context, ticket circle.Ticket, probe identity.Warrant) (generation uint32, err error)
	Succeed(ctx context.Context, ticket circle.Ticket, w identity.Warrant, commit func() error) error
}

// addresser is a Circle that can give a ticket for the circle that the gateway is in, or "".
type addresser interface{ Address() string }

// Catalogue knows the home's vaults.
type Catalogue interface {
	// Names lists the vaults that have archives. It fails with wire.Unavailable
	// while they are being learnt from the holders, and says if some may be missing.
	Names() (vaults []archive.Vault, partial bool, err error)
}

// maxVaults bounds the names that devices can take, since each stays in memory.
const maxVaults = 256

// Door pairs devices. It is the gateway's lan.Household.
type Door struct {
	*Household
	Circle    Circle
	Catalogue Catalogue

	enrolling sync.Mutex // one search or enrolment at a time, so that a code works once
}

// Hello says whether the gateway is claimed, and which names are taken.
func (d *Door) Hello(device identity.Key) (hello lan.Hello) {
	if claim := d.Claim(); claim != nil {
		hello.Home = &claim.Home
	}
	hello.Circle = d.ownTicket()
	own, _ := d.VaultOf(device)
	hello.Vaults, _, _ = d.deviceVaults()
	hello.Vaults = slices.DeleteFunc(hello.Vaults, func(v archive.Vault) bool { return v == own })
	return hello
}

func (d *Door) deviceVaults() ([]archive.Vault, bool, error) {
	vaults, partial, err := d.Catalogue.Names()
	for _, device := range d.Devices() {
		vaults = append(vaults, device.Vault)
	}
	vaults = slices.DeleteFunc(vaults, archive.Vault.IsAlbum)
	slices.Sort(vaults)
	return slices.DeleteFunc(slices.Compact(vaults), archive.Vault.IsRestic), partial, err
}

func (d *Door) ownTicket() string {
	if c, ok := d.Circle.(addresser); ok {
		return c.Address()
	}
	return ""
}

// ticket returns the way to the circle in which to look for a home. Without a
// text, that is the circle which the gateway has joined, as a fleet's has.
func (d *Door) ticket(text string) (circle.Ticket, error) {
	text = cmp.Or(strings.TrimSpace(text), d.ownTicket())
	if text == "" {
		return circle.Ticket{}, wire.Invalid.Errorf("a new gateway needs --circle with any ticket of your circle, old or new; a friend can get one with `porchd invite`. If the home was never in a circle, adopt its old disk and give --circle %s", lan.NoCircle)
	}
	ticket, err := circle.ParseTicket(text)
	if err != nil {
		return ticket, wire.Invalid.Errorf("%v", err)
	}
	return ticket, nil
}

// Locate looks for a home in a circle.
func (d *Door) Locate(ctx context.Context, request lan.Locate) (found lan.Located, err error) {
	d.enrolling.Lock()
	defer d.enrolling.Unlock()
	ticket, err := d.ticket(request.Ticket)
	if err != nil {
		return found, err
	}
	found.Generation, err = d.Circle.Locate(ctx, ticket, request.Probe)
	if errors.Is(err, wire.NotFound) && strings.TrimSpace(request.Ticket) == "" {
		err = wire.NotFound.Errorf("%v. Only the circle that this gateway is in was asked; if the home was in another, give its ticket with --circle", err)
	}
	return found, err
}

// Enrol pairs a device, and first lets its home claim the gateway if it asks to.
func (d *Door) Enrol(ctx context.Context, device identity.Key, code lan.Code, request lan.Enrol) (lan.Enrolled, error) {
	d.enrolling.Lock()
	defer d.enrolling.Unlock()
	if _, err := d.Code(device, func(c lan.Code) bool { return c == code }); err != nil {
		return lan.Enrolled{}, err
	}
	if succeedsAnother(request) {
		if err := d.recover(ctx, request); err != nil {
			return lan.Enrolled{}, err
		}
	}
	claim := d.Claim()
	if request.Claim != nil {
		if err := d.checkClaim(*request.Claim); err != nil {
			return lan.Enrolled{}, err
		}
		claim = request.Claim
	} else if claim == nil {
		return lan.Enrolled{}, wire.Conflict.Errorf("no home has claimed this gateway yet; run `porch setup` again")
	}
	vault, err := d.vaultFor(device, claim.Home.Key, request)
	if err != nil {
		return lan.Enrolled{}, err
	}
	err = d.update(func(f *file) error {
		if !d.writes.Allow() {
			return errManyWrites
		}
		if !slices.ContainsFunc(f.Devices, func(d Device) bool { return d.Key == device && d.Vault == vault }) {
			f.Devices = slices.DeleteFunc(slices.DeleteFunc(f.Devices, withKey(device)), withVault(vault))
			f.Devices = append(f.Devices, Device{Key: device, Vault: vault})
		}
		f.Claim = claim
		return nil
	})
	if err != nil {
		return lan.Enrolled{}, err
	}
	d.markUsed(code, device)
	return lan.Enrolled{Vault: vault, Home: claim.Home}, nil
}

// succeedsAnother reports whether the gateway is to replace one in a circle. Only
// Locate gives a generation after the first, and it may have needed no ticket.
func succeedsAnother(request lan.Enrol) bool {
	if request.Claim == nil {
		return false
	}
	return request.Ticket != "" || request.Claim.Warrant.Generation > 1
}

func (d *Door) checkClaim(c lan.Claim) error {
	if !c.Home.Valid() || !c.Warrant.Valid() || c.Warrant.Home != c.Home.Key || c.Warrant.Gateway != d.gateway {
		return wire.Invalid.Errorf("the claim is not a home's, or not for this gateway")
	}
	known := d.Claim()
	if known == nil {
		return nil
	}
	if known.Warrant != c.Warrant || known.SealKey != c.SealKey {
		return wire.Conflict.Errorf("another home has just claimed this gateway; the new phrase is void, so run `porch setup` again")
	}
	return nil
}

func (d *Door) recover(ctx context.Context, request lan.Enrol) error {
	ticket, err := d.ticket(request.Ticket)
	if err == nil {
		err = d.checkClaim(*request.Claim)
	}
	if err != nil || d.Claim() != nil {
		return err
	}
	return d.Circle.Succeed(ctx, ticket, request.Claim.Warrant, func() error {
		return d.update(func(f *file) error {
			f.Claim = request.Claim
			return nil
		})
	})
}

// vaultFor returns the vault that a device may have. Only the phrase gives one
// that exists, so that a pairing code alone can never delete another's backups.
func (d *Door) vaultFor(device, home identity.Key, request lan.Enrol) (archive.Vault, error) {
	vaults, partial, err := d.deviceVaults()
	if err != nil {
		return "", err
	}
	if request.Takeover != nil {
		if !request.TakesOver(home, d.gateway, device) {
			return "", wire.Forbidden.Errorf("that is not the recovery phrase of this gateway's home")
		}
		return chooseVault(vaults, partial, request)
	}
	vault, err := archive.DeviceVault(request.Name)
	if err != nil {
		return "", wire.Invalid.Errorf("%v", err)
	}
	if _, likePhone := phonebox.NameOf(vault); likePhone && !slices.Contains(vaults, vault) {
		return "", wire.Invalid.Errorf("names like %q are kept for phones; choose another --name", vault)
	}
	if len(vaults) >= maxVaults && !slices.Contains(vaults, vault) {
		return "", wire.Conflict.Errorf("this home has had %d devices, which is the most; take one's place with `porch recover`", maxVaults)
	}
	if partial && !slices.Contains(vaults, vault) {
		return "", wire.Unavailable.Errorf("waiting for more of the homes that hold your backups, to be sure that the name %q is free", vault)
	}
	if own, _ := d.VaultOf(device); own != vault && slices.Contains(vaults, vault) {
		return "", wire.Conflict.Errorf("this home has a device called %q already; choose another --name, or take its backups over with `porch recover`", vault)
	}
	return vault, nil
}

func chooseVault(vaults []archive.Vault, partial bool, request lan.Enrol) (archive.Vault, error) {
	name := archive.Vault(request.Name)
	fallback := archive.Vault(request.Fallback)
	switch {
	case slices.Contains(vaults, name):
		return name, nil
	case name == "" && len(vaults) == 1:
		return vaults[0], nil
	case name == "" && slices.Contains(vaults, fallback):
		return fallback, nil
	case len(vaults) == 0 && partial:
		return "", wire.Unavailable.Errorf("waiting for more of the homes that hold your backups to come online")
	case len(vaults) == 0:
		return "", wire.NotFound.Errorf("the gateway is now your home's, but no device of it had a backup offsite; use `porch setup` with the same code")
	}
	which := "which device to recover"
	if name != "" {
		which = fmt.Sprintf("another: none is called %q", name)
	}
	return "", wire.NotFound.Errorf("say with --name %s; this home has %q", which, vaults)
}
