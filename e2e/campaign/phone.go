//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/lab/phoneapp"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

const phoneVault archive.Vault = "phone:anna"

// phone uploads photos to the first owner's gateway throughout each storm. The first rule holds
// for them as for snapshots. It draws from a source of its own, so a seed plans the same faults with it.
type phone struct {
	*laptop
	rng random
	app *phoneapp.App
	key phonebox.Key

	photosMu sync.Mutex
	photos   map[string]*photo // those that must come back
	taken    int
}

type photo struct {
	content []byte
	// safe is set once the gateway has called it so. losses is the oracle's count from before its upload.
	safe   bool
	losses int
}

func callPhones[Request, Answer any](ctx context.Context, l *laptop, call wire.Call[Request, Answer], request Request) (answer Answer, err error) {
	err = l.withDevice(func(d *companion.Device) error {
		return d.Gateway.Retry(ctx, func(gateway http.RoundTripper) (err error) {
			answer, err = call.Do(ctx, gateway, request)
			return err
		})
	})
	return answer, err
}

// addPhone gives half the seeds a phone. It waits until the box is safe, so that no fault can void the password.
func (s *schedule) addPhone() {
	if !s.phoneRNG.oneIn(2) {
		return
	}
	p := &phone{laptop: s.owners[0], rng: s.phoneRNG, key: phonebox.NewKey(), photos: map[string]*photo{}}
	home, err := p.secret.Home()
	must(err)
	wrapped, err := home.Wrap(p.key[:])
	must(err)
	s.await("the phone is added", func(ctx context.Context) error {
		added, err := callPhones(ctx, p.laptop, phonebox.CallAdd, phonebox.Add{
			Vault: phoneVault, Token: p.key.Token(), Public: p.key.Public(), WrappedKey: wrapped,
			Credential: phonebox.Credential{User: "anna", PasswordHash: sha256.Sum256([]byte("secret"))},
		})
		certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: added.Certificate})
		p.app = phoneapp.New(phoneapp.Login{URL: added.URL, User: "anna", Password: "secret", Certificate: string(certificate)})
		return err
	})
	s.phone.Store(p)
	s.await("the phone's box is safe", p.checkSafe)
}

// ownPhone returns the phone of the laptop's home, or nil.
func (l *laptop) ownPhone() *phone {
	if p := l.phone.Load(); p != nil && p.laptop == l {
		return p
	}
	return nil
}

// run takes photos until over is closed. p may be nil.
func (p *phone) run(over <-chan struct{}) {
	for p != nil {
		select {
		case <-over:
			return
		case <-time.After(p.rng.between(time.Second, 8*time.Second)):
		}
		_ = withTimeout(context.Background(), p.rng.between(time.Millisecond, 10*time.Second), p.takePhoto)
		if p.rng.oneIn(3) {
			_ = withTimeout(context.Background(), 5*time.Second, p.awaitSafe)
		}
	}
}

// takePhoto uploads a file, as some apps do under another name first.
func (p *phone) takePhoto(ctx context.Context) error {
	p.taken++
	name := fmt.Sprintf("%d.jpg", p.taken)
	taken := &photo{content: p.rng.bytes(1 + p.rng.IntN(pick(p.rng, 2<<10, 30<<10, 30<<10, 300<<10))), losses: p.oracle.lossCount()}
	first := pick(p.rng, name, name+".part")
	if err := p.app.Put(ctx, first, taken.content, int64(p.taken)); err != nil {
		p.count("uploads cut short", "%v", err)
		return err
	}
	if first != name {
		if answer, err := p.app.Do(ctx, "MOVE", first, nil, "Destination: /"+name); answer.Status != http.StatusCreated {
			return errors.Join(err, errors.New(answer.Body))
		}
	}
	p.count("photos acknowledged", "%s", name)
	if !p.oracle.hasUndetectedRot() {
		p.photosMu.Lock()
		defer p.photosMu.Unlock()
		p.photos[name] = taken
	}
	return nil
}

func (o *oracle) hasUndetectedRot() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.undetectedRot
}

// expected returns the photos that must come back: those that were safe, or whose disk has lost nothing since.
func (p *phone) expected() map[string]*photo {
	losses := p.oracle.lossCount()
	p.photosMu.Lock()
	defer p.photosMu.Unlock()
	maps.DeleteFunc(p.photos, func(_ string, taken *photo) bool { return !taken.safe && taken.losses != losses })
	return maps.Clone(p.photos)
}

func (p *phone) awaitSafe(ctx context.Context) error {
	for {
		if err := p.checkSafe(ctx); err == nil || ctx.Err() != nil {
			return err
		}
		time.Sleep(500 * time.Millisecond)
	}
}

// checkSafe flushes the box, and fails unless all of it is safe or lost for good.
func (p *phone) checkSafe(ctx context.Context) error {
	losses := p.oracle.lossCount()
	photos := p.expected()
	if _, err := callPhones(ctx, p.laptop, phonebox.CallFlush, phoneVault); err != nil {
		return err
	}
	progress, err := callPhones(ctx, p.laptop, phonebox.CallProgress, phoneVault)
	if err != nil || progress.Bytes.Buffered+progress.Bytes.Offsite > 0 {
		return errors.Join(err, fmt.Errorf("the phone's box is at %+v", progress))
	}
	if progress.Bytes.Unreachable == 0 && losses == p.oracle.lossCount() {
		p.photosMu.Lock()
		defer p.photosMu.Unlock()
		for _, taken := range photos {
			taken.safe = true
		}
	}
	return nil
}

// withBox runs a job on the phone's vault, with the key that the phrase unwraps.
func (p *phone) withBox(ctx context.Context, job func(box *lan.Client, archives []archive.Info) error) error {
	listing, err := callPhones(ctx, p.laptop, phonebox.CallList, wire.None{})
	if err != nil || len(listing.Boxes) != 1 || listing.Boxes[0].WrappedKey == nil {
		return errors.Join(err, errors.New("the gateway does not list the phone with its key"))
	}
	if key, err := p.secret.Unwrap(listing.Boxes[0].WrappedKey); err != nil || !bytes.Equal(key, p.key[:]) {
		p.failf(broken, "the phrase does not open the phone's key: %v", err)
	}
	if _, err := callPhones(ctx, p.laptop, phonebox.CallUnlock, phonebox.Unlock{Vault: phoneVault, Token: p.key.Token()}); err != nil {
		return err
	}
	return p.withDevice(func(d *companion.Device) error {
		box := d.Gateway.ForVault(phoneVault)
		archives, err := box.List(ctx)
		if err != nil {
			return err
		}
		return job(box, archives.Archives)
	})
}

// phoneArchives returns the box's archives for the second rule, if the laptop's home has the phone.
func (l *laptop) phoneArchives(ctx context.Context) (listed []listedArchive, err error) {
	p := l.ownPhone()
	if p == nil {
		return nil, nil
	}
	err = p.withBox(ctx, func(_ *lan.Client, archives []archive.Info) error {
		for _, a := range archives {
			listed = append(listed, listedArchive{a, block.IDOf(l.secret.SealKey(), phoneVault, a.Name)})
		}
		return nil
	})
	return listed, err
}

// checkFullRedundancy fails unless every archive of the box has all its blocks. p may be nil.
func (p *phone) checkFullRedundancy(ctx context.Context) error {
	if p == nil {
		return nil
	}
	if err := p.checkSafe(ctx); err != nil {
		return err
	}
	listed, err := p.phoneArchives(ctx)
	found := p.takeCensus()
	for _, a := range listed {
		if _, complete := found.spare(a.id); !complete && a.Stage != archive.Unreachable {
			return fmt.Errorf("the phone's %s is called %s, but %s", a.Name, a.Stage, found.describe(a.id))
		}
	}
	return err
}

// verify reads every expected photo back. p may be nil.
func (p *phone) verify() {
	if p == nil {
		return
	}
	p.retryOrFail(broken, "the phone's photos are back", func(ctx context.Context) error {
		if _, err := callPhones(ctx, p.laptop, phonebox.CallFlush, phoneVault); err != nil {
			return err
		}
		return p.withBox(ctx, func(box *lan.Client, archives []archive.Info) error { return p.readBack(ctx, box, archives) })
	})
}

// readBack is a reader of the format apart from porch's. It also asks whether the phone sees each photo.
func (p *phone) readBack(ctx context.Context, box *lan.Client, archives []archive.Info) error {
	files := map[string]phonebox.File{}
	packs := map[phonebox.PackID]phonebox.Pack{}
	readable := map[archive.Name]bool{}
	for _, a := range archives {
		readable[a.Name] = a.Stage != archive.Unreachable
	}
	for _, a := range archives {
		if !phonebox.IsLog(a.Name.Kind) || !readable[a.Name] {
			continue
		}
		l, err := callPhones(ctx, p.laptop, phonebox.CallReadLog, phonebox.ReadLog{Vault: phoneVault, Name: a.Name})
		if err != nil {
			return err
		}
		for _, r := range l.Records {
			if r.Put != nil {
				files[string(bytes.TrimSuffix(r.Put.Path, []byte(".part")))] = r.Put.File
			} else if r.Pack != nil && readable[r.Pack.Name()] {
				packs[r.Pack.ID] = *r.Pack
			}
		}
	}
	expected := p.expected()
	for _, name := range slices.Sorted(maps.Keys(expected)) {
		var sealed, plain bytes.Buffer
		for id, part := range files[name].Parts {
			at, found := packs[id].Locate(part)
			if !found {
				return fmt.Errorf("no pack has a part of %s", name)
			}
			if err := box.Get(ctx, packs[id].Name(), at.Start, at.End-at.Start, &sealed); err != nil {
				return err
			}
		}
		if err := p.key.Decrypter().Decrypt(&plain, &sealed, int64(len(expected[name].content))); err != nil {
			for id := range files[name].Parts {
				err = errors.Join(err, box.Recheck(ctx, packs[id].Name()))
			}
			return fmt.Errorf("%s: %w", name, err)
		}
		if !bytes.Equal(plain.Bytes(), expected[name].content) {
			p.failf(broken, "the photo %s came back wrong", name)
		}
		answer, err := p.app.Do(ctx, http.MethodHead, name, nil)
		if answer.Status != http.StatusOK {
			return errors.Join(err, fmt.Errorf("the phone is told %d of %s", answer.Status, name))
		}
		p.count("photos restored", "%s", name)
	}
	return nil
}
