//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/hold"
	"github.com/porch-backup/porch/companion/prune"
	"github.com/porch-backup/porch/companion/restore"
	plan "github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// laptop is a home's computer.
type laptop struct {
	*home
	folders companion.Folders
	secret  identity.Secret
	// dataset is nil unless it makes backups.
	dataset *dataset
	oracle  oracle
	// blockDisk is nil unless it holds blocks.
	blockDisk *disk
	sleep     func()
	awake     atomic.Bool

	backingUp, pruning sync.Mutex
	// Jobs hold it for reading, and a recovery for writing.
	paired sync.RWMutex
}

const offer = 1 << 30

func (h *home) introduction() (companion.Introduction, error) {
	text, err := command(h, agent.CallPair, wire.None{})
	if err != nil {
		return companion.Introduction{}, err
	}
	code, err := lan.ParseCode(text)
	return companion.Introduction{Code: code, Address: h.lan, Name: "laptop", OnWait: func(string) {}, OnNote: func(string) {}}, err
}

func (h *home) setUp() {
	l := &laptop{home: h, folders: companion.Folders{State: h.path("laptop"), Cache: h.path("laptop/cache")}, sleep: func() {}}
	h.await(h.name+" is set up", func(ctx context.Context) error {
		in, err := h.introduction()
		if err != nil {
			return err
		}
		d, err := companion.Setup(ctx, l.folders, in, func(_ string, secret identity.Secret) error {
			l.secret = secret
			return nil
		})
		if err == nil {
			d.Close()
		}
		return err
	})
	h.laptop = l
}

// recover pairs the laptop with a new gateway, or sets up afresh if Porch advises
// that and no snapshot is expected back.
func (l *laptop) recover(ctx context.Context, ticket string) error {
	in, err := l.introduction()
	if err != nil {
		return err
	}
	d, err := companion.Recover(ctx, l.folders, in, l.secret, ticket)
	if errors.Is(err, wire.NotFound) && strings.Contains(err.Error(), "`porch setup`") && len(l.oracle.expected()) == 0 {
		must(os.RemoveAll(l.folders.State))
		d, err = companion.Setup(ctx, l.folders, in, nil)
	}
	if err == nil {
		d.Close()
	}
	return err
}

// withDevice opens the device for one job, as a single `porch` command does.
func (l *laptop) withDevice(job func(*companion.Device) error) error {
	if !l.paired.TryRLock() {
		return errors.New("the laptop is being recovered")
	}
	defer l.paired.RUnlock()
	d, err := companion.Open(l.folders, func(string) {})
	if err != nil {
		return err
	}
	defer d.Close()
	return job(d)
}

// backUp changes the album by about so many bytes, and backs it up.
func (l *laptop) backUp(ctx context.Context, rng random, bytes int) error {
	l.backingUp.Lock()
	defer l.backingUp.Unlock()
	files := l.dataset.change(rng, bytes)
	return l.withDevice(func(d *companion.Device) error {
		job := &companion.BackupJob{Selection: plan.Selection{Paths: []plan.Path{plan.Path(l.dataset.dir)}}}
		job.Problem = func(path string, err error) { l.failf(broken, "%s was not backed up: %v", path, err) }
		s, err := d.Backup(ctx, job)
		if err == nil {
			l.oracle.acknowledge(s.Archive.Name, files)
			l.count("snapshots acknowledged", "%s: %s", l.name, s.ID())
		}
		return err
	})
}

// prune forgets some snapshots, and frees what they alone needed.
func (l *laptop) prune(ctx context.Context, rng random) error {
	l.pruning.Lock()
	defer l.pruning.Unlock()
	return l.withDevice(func(d *companion.Device) error {
		if names := l.oracle.forget(rng); len(names) > 0 {
			if err := d.Gateway.Delete(ctx, names...); err != nil {
				return err
			}
		}
		r, err := d.Prune(ctx, prune.Options{MaxUnused: pick(rng, 0, 0, prune.DefaultMaxUnused), MaxRepack: -1})
		if err == nil {
			l.count("prunes", "%s: %+v", l.name, r)
		}
		if r.RepackedArchives > 0 {
			l.count("prunes that repacked", "%s", l.name)
		}
		return err
	})
}

// restore brings a snapshot back. It may fail, but may not be wrong.
func (l *laptop) restore(ctx context.Context, p expectedSnapshot) error {
	target, err := os.MkdirTemp(l.path(""), "restored")
	must(err)
	defer os.RemoveAll(target)
	return l.withDevice(func(d *companion.Device) error {
		var problems error
		_, _, err := d.Restore(ctx, p.id(), restore.Options{
			Target: target, Note: func(string) {},
			Problem: func(path string, err error) { problems = errors.Join(problems, fmt.Errorf("%s: %w", path, err)) },
		})
		if err = errors.Join(err, problems); err != nil {
			return err
		}
		if diff := p.files.diff(target + "/album"); diff != "" {
			l.failf(broken, "%s restored %s without a problem, but %s", l.name, p.id(), diff)
		}
		l.count("snapshots restored", "%s: %s", l.name, p.id())
		return nil
	})
}

func (l *laptop) list(ctx context.Context) (listing lan.Listing, err error) {
	err = l.withDevice(func(d *companion.Device) (err error) {
		listing, err = d.Gateway.List(ctx)
		return err
	})
	return listing, err
}

// recordSafeSnapshots notes which snapshots `porch snapshots` calls safe.
func (l *laptop) recordSafeSnapshots(ctx context.Context) error {
	mark := l.oracle.lossCount()
	if !slices.ContainsFunc(l.oracle.expected(), func(p expectedSnapshot) bool { return !p.safe }) {
		return nil
	}
	return l.withDevice(func(d *companion.Device) error {
		v, err := d.List(ctx)
		if err != nil {
			return err
		}
		list, _, err := snapshot.List(ctx, v)
		safe := map[archive.Name]bool{}
		surveyor := snapshot.NewSurveyor(v)
		for _, s := range list {
			stage, err := surveyor.Stage(ctx, s)
			safe[s.Archive.Name] = err == nil && stage >= archive.Safe
		}
		l.oracle.noteSafe(mark, func(name archive.Name) bool { return safe[name] })
		return err
	})
}

// wake makes the laptop hold blocks, until sleep is called.
func (l *laptop) wake() {
	d, err := companion.Open(l.folders, func(string) {})
	must(err)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		// Offering again is what the message about a missing folder asks for.
		for ctx.Err() == nil && hold.Offer(ctx, d.Gateway, l.blockDisk.root, offer) != nil {
			time.Sleep(time.Second)
		}
		hold.Run(ctx, d.Gateway, l.blockDisk.root, offer, l.log.With().Str("at", l.name+" laptop").Logger())
	})
	l.awake.Store(true)
	l.world.noteFault()
	l.sleep = func() {
		l.awake.Store(false)
		l.world.noteFault()
		cancel()
		running.Wait()
		d.Close()
	}
}

func (h *home) hasSleepingHolder() bool {
	return h.laptop != nil && h.laptop.blockDisk != nil && !h.laptop.awake.Load()
}
