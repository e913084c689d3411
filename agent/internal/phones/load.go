package phones

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/internal/wire"
)

// loadLocked needs the gate.
func (b *box) loadLocked(ctx context.Context) error {
	// Until the catalogue is ready, a new log might be numbered before an older one.
	if !b.claimed() || !b.vaults.Certainty().Ready {
		return errLearning
	}
	if s := b.state.Load(); s.fault == nil {
		seen := b.fingerprint()
		logs, err := b.listLogs()
		if err != nil {
			return err
		}
		if len(logs) == s.index.at.Logs && s.index.at.isPrefixOf(logs) {
			b.setSeen(seen)
			return nil
		}
		b.setFault(errLoading)
	}
	b.abandonSpools()
	s := &state{sealer: phonebox.NewSealer(b.vaults.SealKey(), b.vault)}
	if err := b.salvage(ctx, s.sealer); err != nil {
		return err
	}
	seen := b.fingerprint()
	logs, err := b.listLogs()
	if err != nil {
		return err
	}
	if s.index, err = openIndex(b.vaults.Buffer.Index(), b.vault, b.vaults.SealKey()); err != nil {
		return err
	}
	if s.foreign, err = b.isComputers(b.vault); err != nil {
		return err
	}
	if !s.foreign {
		if err := b.replay(ctx, s, logs); err != nil {
			return err
		}
	}
	if s.config, err = s.index.config(); err != nil {
		return err
	}
	s.gap = s.index.at.Gap
	b.setSeen(seen)
	b.state.Store(s)
	return nil
}

// logArchive is a log as the catalogue has it.
type logArchive struct {
	name   archive.Name
	number uint64
	local  bool
}

// listLogs returns the logs that are not lost, in the order in which they are replayed.
func (b *box) listLogs() (logs []logArchive, err error) {
	err = b.vaults.Buffer.EachInVault(b.vault, archive.Name{Kind: archive.Snapshots}, func(a buffer.Archive) error {
		if !phonebox.IsLog(a.Label.Name.Kind) {
			return buffer.ErrStop
		}
		if readable(a) {
			logs = append(logs, logArchive{a.Label.Name, a.Label.Number, a.Local()})
		}
		return nil
	})
	slices.SortStableFunc(logs, func(a, b logArchive) int { return cmp.Compare(a.number, b.number) })
	return logs, err
}

func readable(a buffer.Archive) bool { return a.Listed() && a.Stage() != archive.Unreachable }

// isPrefixOf reports whether the index was made from the first of these logs, and no others.
func (p position) isPrefixOf(logs []logArchive) bool {
	if p.Wiping || p.Logs > len(logs) {
		return false
	}
	var digest archive.Hash
	for _, l := range logs[:p.Logs] {
		digest = chain(digest, l.name)
	}
	return digest == p.Digest
}

// leadsTo reports whether a log begins with the records that were applied beyond the whole logs.
func (p position) leadsTo(l phonebox.Log) bool {
	if p.Open == 0 {
		return true
	}
	return l.ID == p.Open && len(l.Records) >= p.Records && recordsCRC(0, l.Records[:p.Records]...) == p.CRC
}

var errDiverged = errors.New("the index has what the logs lack")

// replay applies the logs that the index lacks. If it has anything that they lack, it is made anew.
func (b *box) replay(ctx context.Context, s *state, logs []logArchive) error {
	err := b.replayRest(ctx, s, logs)
	if !errors.Is(err, errDiverged) {
		return err
	}
	b.log.Info().Str("vault", string(b.vault)).Msg("the logs of a phone's box have changed; listing its files anew")
	if err := s.index.wipe(); err != nil {
		return err
	}
	return b.replayRest(ctx, s, logs)
}

func (b *box) replayRest(ctx context.Context, s *state, logs []logArchive) error {
	x := s.index
	if !x.at.isPrefixOf(logs) {
		return errDiverged
	}
	logs = logs[x.at.Logs:]
	var absent []block.ArchiveID
	for _, l := range logs {
		if !l.local {
			absent = append(absent, b.idOf(l.name))
		}
	}
	if err := b.vaults.Buffer.Want(absent...); err != nil {
		return err
	}
	for _, stored := range logs {
		if err := cmp.Or(ctx.Err(), b.replayOne(ctx, s, stored.name)); err != nil {
			return err
		}
	}
	if x.at.Open != 0 {
		return errDiverged
	}
	return b.vaults.Buffer.Unwant(absent...)
}

func (b *box) replayOne(ctx context.Context, s *state, name archive.Name) error {
	x := s.index
	l, err := b.readLog(ctx, s.sealer, name)
	if errors.Is(err, errNoLog) {
		return x.finish(name, phonebox.Log{})
	} else if err != nil {
		return err
	}
	if repeated, err := x.replayed(l.ID); err != nil {
		return err
	} else if repeated {
		return x.finish(name, phonebox.Log{})
	}
	if !x.at.leadsTo(l) {
		return errDiverged
	}
	if err := x.apply(l.ID, l.Records[x.at.Records:]); err != nil {
		return err
	}
	return x.finish(name, l)
}

var errNoLog = wire.NotFound.Errorf("that archive is no log of this box")

// readLog gathers a log if it must, and is wire.Unavailable meanwhile.
func (b *box) readLog(ctx context.Context, sealer phonebox.Sealer, name archive.Name) (phonebox.Log, error) {
	content, err := b.vaults.Open(ctx, b.vault, name)
	if err != nil {
		return phonebox.Log{}, err
	}
	defer content.Close()
	if content.Size() > phonebox.MaxLogSize {
		return phonebox.Log{}, errNoLog
	}
	sealed := make([]byte, content.Size())
	_, err = io.ReadFull(io.NewSectionReader(content, 0, content.Size()), sealed)
	if err != nil || archive.NameOf(name.Kind, sealed) != name {
		// The check drops a bad copy, and the next try gathers a good one.
		return phonebox.Log{}, cmp.Or(b.vaults.Recheck(b.vault, []archive.Name{name}), errLoading)
	}
	l, err := sealer.Open(sealed)
	if errors.Is(err, wire.ErrNewer) {
		return l, err
	} else if err != nil || l.ID == 0 {
		return l, errNoLog
	}
	return l, nil
}
