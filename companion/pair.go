package companion

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// Introduction is how a device first reaches its gateway.
type Introduction struct {
	Code    lan.Code
	Address string // empty to search by mDNS
	Name    string // empty for the computer's own
	// Fingerprint, unless it is empty, is that of the only home that Setup may join.
	Fingerprint string
	OnWait      func(reason string)
	OnNote      func(text string)
}

// claimFile has the key of the home whose phrase was shown, until the device is
// paired.
const claimFile stateFile[identity.Key] = "claim"

// DefaultName returns the computer's name, fit for a vault.
func DefaultName() string {
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(host, ".")
	if _, err := archive.DeviceVault(host); err != nil {
		return "computer"
	}
	return host
}

// CheckUnpaired fails if the device already belongs to a home.
func (f Folders) CheckUnpaired() error {
	p, err := pairingFile.load(f)
	err = withRecoveryAdvice(err)
	if err == nil && p.Link.Vault != "" {
		err = fmt.Errorf("this computer is already paired, as %q; `porch recover` moves it to a new gateway, and `porch setup --force` starts a new backup, after which only the present 24 words may open this one", p.Link.Vault)
	}
	return err
}

// beginPairing saves the device's key before the gateway can come to know it.
func (in Introduction) beginPairing(ctx context.Context, f Folders) (identity.Signer, *lan.Pairing, error) {
	if err := cmp.Or(pairingFile.checkNotNewer(f), f.makeState()); err != nil {
		return identity.Signer{}, nil, err
	}
	signer, err := identity.LoadOrCreateSigner(filepath.Join(f.State, keyFile))
	if errors.Is(err, wire.ErrDamaged) { // it opens no backup, so a new one serves as well
		signer = identity.NewSigner()
		err = signer.Save(filepath.Join(f.State, keyFile))
	}
	if err != nil {
		return signer, nil, err
	}
	_ = os.Remove(filepath.Join(f.State, string(addressFile))) // the pairing finds a fresher one
	p, err := lan.Pair(ctx, signer, in.Code, in.Address, in.OnWait)
	return signer, p, err
}

// Greet finds the gateway and returns its state. That does not use the code up.
func (in Introduction) Greet(ctx context.Context, f Folders) (lan.Hello, error) {
	_, p, err := in.beginPairing(ctx, f)
	if err != nil {
		return lan.Hello{}, err
	}
	defer p.Close()
	return p.Hello, nil
}

// Setup pairs a device that starts a vault of its own. For a home's first
// device it makes the phrase, and claims the gateway only after show has
// returned, so that no crash can leave a home whose phrase nobody saw.
func Setup(ctx context.Context, f Folders, in Introduction, show func(name string, secret identity.Secret) error) (*Device, error) {
	signer, p, err := in.beginPairing(ctx, f)
	if err != nil {
		return nil, err
	}
	defer p.Close()
	if err := in.checkHome(p.Hello.Home); err != nil {
		return nil, err
	}
	name := cmp.Or(in.Name, DefaultName())
	if shown, _ := claimFile.load(f); !shown.IsZero() {
		if p.Hello.Home != nil && p.Hello.Home.Key == shown {
			in.OnNote("the recovery phrase that this computer showed earlier is the home's; keep it")
		} else {
			in.OnNote("the recovery phrase that this computer showed earlier is VOID and opens nothing; the home's phrase is the one shown by the setup that succeeded first")
		}
	}
	var paired lan.Paired
	if p.Hello.Home == nil {
		paired, err = claim(ctx, f, p, name, show)
	} else {
		for n := 2; in.Name == "" && slices.Contains(p.Hello.Vaults, archive.Vault(name)); n++ {
			name = fmt.Sprintf("%.60s-%d", DefaultName(), n)
		}
		if paired, err = p.Join(ctx, name); err == nil {
			err = in.checkHome(&paired.Home)
		}
	}
	if err != nil {
		return nil, err
	}
	d := connectPaired(f, signer, paired, in.OnWait)
	returning := d.hasKey()
	listing, err := d.createKey(ctx)
	if err == nil && !returning {
		f.startLineage(false)
		err = f.forgetEarlierFolders()
	}
	return d.finishPairing(ctx, listing, err)
}

// hasFingerprint reports whether typed text gives a fingerprint, however it was
// punctuated or labelled, and with the letters that look like digits read as those.
func hasFingerprint(text, fingerprint string) bool {
	normalize := func(text string) string {
		return strings.Map(func(r rune) rune {
			switch {
			case r == 'O':
				return '0'
			case r == 'I' || r == 'L':
				return '1'
			case unicode.IsLetter(r) || unicode.IsDigit(r):
				return r
			}
			return -1
		}, strings.ToUpper(text))
	}
	return strings.Contains(normalize(text), normalize(fingerprint))
}

// checkHome keeps a false gateway from having the vault's key wrapped for a
// phrase of its own.
func (in Introduction) checkHome(home *identity.Home) error {
	switch {
	case in.Fingerprint == "":
	case home == nil:
		return errors.New("this gateway belongs to no home yet, so it has no fingerprint; if it replaces your home's, use `porch recover`")
	case !hasFingerprint(in.Fingerprint, home.Key.Fingerprint()):
		return fmt.Errorf("this gateway's home has the fingerprint %s, not %s; unless that is mistyped, the gateway is not to be trusted", home.Key.Fingerprint(), in.Fingerprint)
	}
	return nil
}

func claim(ctx context.Context, f Folders, p *lan.Pairing, name string, show func(string, identity.Secret) error) (lan.Paired, error) {
	var secret identity.Secret
	_, _ = rand.Read(secret[:]) // never fails
	if err := claimFile.save(f, secret.Signer().Key()); err != nil {
		return lan.Paired{}, err
	}
	if err := show(name, secret); err != nil {
		return lan.Paired{}, err
	}
	paired, err := p.Claim(ctx, secret, name)
	if err != nil {
		err = fmt.Errorf("%w; run setup again, which will say whether this phrase counts", err)
	}
	return paired, err
}

// connectPaired connects a newly paired device. A vault has one key for good, so a
// device that returns to its vault keeps the key that it has.
func connectPaired(f Folders, signer identity.Signer, paired lan.Paired, onWait func(string)) *Device {
	p := pairing{Link: paired.Link, Home: paired.Home}
	if old, _ := pairingFile.load(f); old.Home.Key == p.Home.Key && old.Link.Vault == p.Link.Vault {
		p.VaultKey = old.VaultKey
	}
	return connect(f, signer, p, onWait)
}

// finishPairing saves the pairing and stores the vault's wrapped key. Given an
// error, it only closes the connection.
func (d *Device) finishPairing(ctx context.Context, listing vault.Listing, err error) (*Device, error) {
	if err == nil {
		err = pairingFile.save(d.Folders, d.pairing)
	}
	if err == nil {
		_ = os.Remove(filepath.Join(d.State, string(claimFile)))
		err = d.ensureKey(ctx, listing.Archives)
	}
	if err != nil {
		d.Gateway.Close()
		return nil, err
	}
	return d, nil
}

// Recover makes the device take over an existing vault, on the strength of the
// phrase. A new gateway finds the home's archives through the ticket.
func Recover(ctx context.Context, f Folders, in Introduction, secret identity.Secret, ticket string) (*Device, error) {
	signer, p, err := in.beginPairing(ctx, f)
	if err != nil {
		return nil, err
	}
	defer p.Close()
	old, _ := pairingFile.load(f) // recovery is also the cure for a damaged one
	sameHome := old.Home.Key == secret.Signer().Key()
	if in.Name == "" && sameHome {
		in.Name = string(old.Link.Vault) // even if another's is the only one so far
	}
	paired, err := p.Recover(ctx, secret, ticket, in.Name, cmp.Or(string(old.Link.Vault), DefaultName()))
	if err != nil {
		return nil, err
	}
	d := connectPaired(f, signer, paired, in.OnWait)
	listing, err := d.recoverKey(ctx, secret, in.OnNote)
	wasPaired := old.Link.Vault != ""
	sameVault := sameHome && old.Link.Vault == paired.Link.Vault
	if err == nil && wasPaired && !sameVault {
		err = f.suspendPlan(old.Link.Vault, in.OnNote)
	}
	if err == nil {
		err = f.beginTakeOver(sameVault)
	}
	if d, err = d.finishPairing(ctx, listing, err); err == nil {
		d.RecoverPlan(ctx)
	}
	return d, err
}

// beginTakeOver makes the computer the successor of the one whose vault it has
// recovered, unless it is that very one and has lost nothing.
func (f Folders) beginTakeOver(sameVault bool) error {
	if state := f.lineage(); !sameVault || state.Copied || state.KeyInode == 0 {
		f.startLineage(true)
	}
	if plan, _ := f.Plan(); sameVault && plan.Every > 0 {
		return nil
	}
	return cmp.Or(f.forgetEarlierFolders(), planAwaitedFile.save(f, true))
}

// forgetEarlierFolders drops what the plan knows of the snapshots in another vault.
func (f Folders) forgetEarlierFolders() error {
	plan, _ := f.Plan()
	if len(plan.Earlier) == 0 && len(plan.Paused) == 0 {
		return nil
	}
	plan.Earlier = nil
	plan.Paused = nil
	return planFile.save(f, plan)
}

// suspendPlan keeps this computer's folders out of another's vault, where they would
// become the latest snapshot and in time age the others out.
func (f Folders) suspendPlan(own archive.Vault, note func(string)) error {
	plan, _ := f.Plan()
	if len(plan.Paths) == 0 {
		return nil
	}
	note(fmt.Sprintf("scheduled backups are off, since this computer was %q; after restoring, go back with `porch recover --name %[1]s` and `porch schedule FOLDER`", own))
	plan.Paths = nil
	plan.Since = plan.Since.Add(time.Second)
	return planFile.save(f, plan)
}
