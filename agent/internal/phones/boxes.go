package phones

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

// Config is what the boxes need of a session.
type Config struct {
	Vaults *vaults.Vaults
	// Generation returns that of the gateway's warrant. It is 0 until a home has claimed the
	// gateway, which only then has a seal key.
	Generation func() uint32
	// IsComputer reports whether a paired computer has a vault.
	IsComputer func(archive.Vault) bool
	Port       *Port
	Log        zerolog.Logger
}

// Boxes is the home's boxes while the data disk is there. It is safe for concurrent use.
type Boxes struct {
	vaults     *vaults.Vaults
	generation func() uint32
	isPaired   func(archive.Vault) bool
	port       *Port
	log        zerolog.Logger

	allUploads chan struct{}
	// outranLine is when an upload last failed half way, because sending made room too slowly.
	outranLine atomic.Pointer[time.Time]
	found      wake.Signal // fires when there is a new box

	adding  sync.Mutex // held while a config changes
	porting sync.Mutex // held while the port is brought in line with the configs

	mu    sync.Mutex
	boxes map[archive.Vault]*box
}

// Open finds the boxes, and counts what an earlier run has left open as buffered. Close must follow.
func Open(cfg Config) (*Boxes, error) {
	all := &Boxes{
		vaults: cfg.Vaults, generation: cfg.Generation, isPaired: cfg.IsComputer, port: cfg.Port, log: cfg.Log,
		allUploads: make(chan struct{}, maxUploads), boxes: map[archive.Vault]*box{},
	}
	spools, err := cfg.Vaults.Buffer.OpenSpools()
	for _, spool := range spools {
		b := all.box(spool.Vault())
		b.leftovers = append(b.leftovers, spool)
	}
	if all.claimed() {
		for _, b := range all.list() {
			b.state.Store(&state{fault: errLoading, config: b.indexedConfig()})
		}
	}
	return all, err
}

// indexedConfig returns the config that the box had in the last session, or nil. It keeps the
// status from showing a phone as revoked until its box is loaded.
func (b *box) indexedConfig() *phonebox.Config {
	x, err := openIndex(b.vaults.Buffer.Index(), b.vault, b.vaults.SealKey())
	if err != nil {
		return nil
	}
	config, _ := x.config() // the load reports an error
	return config
}

func (all *Boxes) claimed() bool { return all.generation() > 0 }

// Close closes the boxes' files, once Run and all requests have returned.
func (all *Boxes) Close() {
	for _, b := range all.list() {
		b.close()
	}
}

// box returns the box of a vault, which need not exist yet.
func (all *Boxes) box(vault archive.Vault) *box {
	all.mu.Lock()
	defer all.mu.Unlock()
	b := all.boxes[vault]
	if b == nil {
		b = &box{Boxes: all, vault: vault, uploads: make(chan struct{}, maxUploadsEach)}
		b.state.Store(&state{fault: errLoading})
		all.boxes[vault] = b
		all.found.Fire()
	}
	return b
}

// list returns the boxes in the order of their names.
func (all *Boxes) list() []*box {
	for vault := range all.vaults.Buffer.Vaults() {
		if _, named := phonebox.NameOf(vault); named {
			all.box(vault)
		}
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	return slices.SortedFunc(maps.Values(all.boxes), func(a, b *box) int { return cmp.Compare(a.vault, b.vault) })
}

// lookInterval keeps a busy buffer from waking Run all the time.
const lookInterval = 100 * time.Millisecond

// Run runs each box, also those that a recovery brings to light, until ctx ends.
func (all *Boxes) Run(ctx context.Context) {
	var loops sync.WaitGroup
	defer loops.Wait()
	running := map[*box]bool{}
	for {
		changed := all.vaults.Buffer.Changed()
		found := all.found.Next()
		for _, b := range all.list() {
			if !running[b] {
				running[b] = true
				loops.Go(func() { b.run(ctx) })
			} else if b.state.Load().fault == nil && b.stale() {
				b.needed.Fire()
			}
		}
		all.updatePort()
		if !wake.Wait(ctx, lookInterval) || !wake.Wait(ctx, time.Minute, changed, found) {
			return
		}
	}
}

// flushAll makes archives of all that is open, so that it can be sent and its room reused.
func (all *Boxes) flushAll() {
	for _, b := range all.list() {
		if s := b.state.Load(); s.fault == nil {
			_, _ = b.flushIf(s, func(j *journal) bool { return j.hasUpload }) // fail has logged it
		}
	}
}

// updatePort opens the port if a phone has a credential, and closes it if surely none has.
func (all *Boxes) updatePort() {
	all.porting.Lock()
	defer all.porting.Unlock()
	if !all.claimed() {
		all.port.shut()
		return
	}
	sure := !all.vaults.Certainty().Partial
	for _, b := range all.list() {
		s := b.state.Load()
		if s.config != nil && s.config.Credential != nil {
			_ = all.port.open(certificate{s.config.Certificate, s.config.TLSKey}) // the port reports it, and tries again
			return
		}
		sure = sure && !b.stale()
	}
	if sure {
		all.port.shut()
	}
}

// isComputers reports whether a vault that is named like a box belongs to a computer. Porch
// 0.1.0 let one take such a name. Every computer's vault has a key among its archives, and no box has.
func (all *Boxes) isComputers(vault archive.Vault) (is bool, err error) {
	is = all.isPaired(vault)
	err = all.vaults.Buffer.EachInVault(vault, archive.Name{Kind: archive.Keys}, func(a buffer.Archive) error {
		is = is || a.Label.Name.Kind == archive.Keys
		return buffer.ErrStop
	})
	return is, err
}

// IsBox reports whether a vault is a phone's.
func (all *Boxes) IsBox(vault archive.Vault) bool {
	if _, named := phonebox.NameOf(vault); !named {
		return false
	}
	computers, err := all.isComputers(vault)
	return err != nil || !computers
}

// Summary is what the status shows of a box.
type Summary struct {
	Vault archive.Vault
	// Active is set while the phone has a credential.
	Active bool
	// LastUpload is in Unix seconds. It is 0 unless there was an upload in this session.
	LastUpload int64
	// Fault says why the box takes no uploads, unless that is only for a moment.
	Fault error
}

// Summaries reads memory only.
func (all *Boxes) Summaries() (summaries []Summary) {
	for _, b := range all.list() {
		s := b.state.Load()
		summary := Summary{Vault: b.vault, Active: s.config != nil && s.config.Credential != nil, LastUpload: b.lastUpload.Load()}
		if s.fault != errLoading && s.fault != errLearning { //nolint:errorlint // these very values
			summary.Fault = s.fault
		}
		if !s.foreign {
			summaries = append(summaries, summary)
		}
	}
	return summaries
}

var (
	errStranger = wire.Stranger.Errorf("the user name or the password is wrong, or was revoked; add the phone in Porch on a computer")
	errNeedsTLS = wire.Forbidden.Errorf("this address needs https://; for an app that cannot do that, add the phone with plain HTTP allowed")
)

// login is what a request shows.
type login struct {
	user, password string
	plainHTTP      bool
}

func (l login) opens(config *phonebox.Config) bool {
	if config == nil || config.Credential == nil {
		return false
	}
	hash := sha256.Sum256([]byte(l.password))
	return subtle.ConstantTimeCompare(hash[:], config.Credential.PasswordHash[:]) == 1 && l.user == config.Credential.User
}

// authenticate returns the store that a login opens. A phone must never be told that its password is
// wrong while its box may yet turn up.
func (all *Boxes) authenticate(ctx context.Context, l login) (*store, error) {
	certainty := all.vaults.Certainty()
	boxes := all.list()
	if i := slices.IndexFunc(boxes, func(b *box) bool { return l.opens(b.state.Load().config) }); i >= 0 {
		boxes = boxes[i : i+1]
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var doubt error
	plainAllowed := false
	for _, b := range boxes {
		s, err := b.ready(ctx)
		if err != nil {
			doubt = err
			continue
		}
		allowsPlain := s.config != nil && s.config.Credential != nil && s.config.Credential.PlainHTTP
		plainAllowed = plainAllowed || allowsPlain
		if !l.opens(s.config) {
			continue
		}
		if l.plainHTTP && !allowsPlain {
			return nil, errNeedsTLS
		}
		return &store{box: b, state: s, partial: certainty.Partial}, nil
	}
	mayAsk := plainAllowed || !l.plainHTTP // a challenge would draw the password out in the clear
	switch {
	case l.password == "" && mayAsk:
		return nil, errStranger
	case doubt != nil:
		return nil, doubt
	case !mayAsk:
		return nil, errNeedsTLS
	case certainty.Partial:
		return nil, errDoubt
	}
	return nil, errStranger
}
