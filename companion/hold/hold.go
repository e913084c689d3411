// Package hold keeps other homes' blocks on a device. The gateway decides what
// goes where; the device verifies, syncs, hands back and scrubs.
//
// Run is one loop without locks: it polls the gateway for a batch of work, does
// it, reports, and scrubs when that is due.
package hold

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/fault"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// diskFloor is left free, so that holding never fills its owner's disk.
const diskFloor = 256 << 20

// Offer prepares dir and tells the gateway that it may put up to size bytes
// there. A size below what is held makes the gateway take blocks back first.
func Offer(ctx context.Context, gateway *lan.Client, dir string, size int64) error {
	if err := create(dir); err != nil {
		return fmt.Errorf("preparing %s: %w", dir, err)
	}
	s, err := open(dir)
	if err == nil {
		_, err = (&holder{gateway: gateway, blocks: s, size: size}).poll(ctx, false)
	}
	return err
}

// Run holds blocks in a folder that Offer prepared, until ctx ends. It waits
// quietly while the gateway or the folder's disk is away. Only one Run may use
// a folder at a time.
func Run(ctx context.Context, gateway *lan.Client, dir string, size int64, log zerolog.Logger) {
	h := &holder{gateway: gateway, size: size, log: log}
	var lastLogged string
	for pause := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		err := h.round(ctx, dir)
		if err == nil {
			pause = 0
			lastLogged = ""
			continue
		}
		if err.Error() != lastLogged && ctx.Err() == nil {
			lastLogged = err.Error()
			log.Info().Err(err).Msg("holding waits")
		}
		pause = min(pause+pause/4+50*time.Millisecond, time.Minute)
	}
}

type holder struct {
	gateway *lan.Client
	blocks  *blockStore
	size    int64
	log     zerolog.Logger
	scrubAt time.Time
}

func (h *holder) poll(ctx context.Context, wait bool) (lan.HoldWork, error) {
	free, _, err := disk.Space(string(h.blocks.dir))
	if err != nil {
		return lan.HoldWork{}, err
	}
	return h.gateway.Poll(ctx, lan.HoldPoll{Size: h.size, Free: max(0, free-diskFloor), Digest: h.blocks.digest, Wait: wait})
}

// round does one batch of the gateway's work, and then a slice of the scrub if one is due.
func (h *holder) round(ctx context.Context, dir string) (err error) {
	if h.blocks == nil {
		h.blocks, err = open(dir)
	} else {
		_, err = h.blocks.marker()
	}
	if err != nil {
		h.blocks = nil
		return err
	}
	work, err := h.poll(ctx, true)
	switch {
	case err != nil:
		return err
	case work.Inventory:
		return h.inventory(ctx)
	}
	err = errors.Join(each(ctx, work.Return, h.returnBlock), h.drop(ctx, work.Drop...), each(ctx, work.Take, h.take))
	// The scrub does not wait for an idle poll, which steady work could put off for ever.
	return errors.Join(err, h.scrub(ctx))
}

// each calls do for every block. It goes on after the gateway's refusal or a file
// error, which concern that block only, and returns the last of those.
func each(ctx context.Context, ids []block.ID, do func(context.Context, block.ID) error) (refused error) {
	for _, id := range ids {
		err := do(ctx, id)
		if _, local := errors.AsType[*fs.PathError](err); local || wire.Answered(err) {
			refused = err
		} else if err != nil {
			return err
		}
	}
	return refused
}

func (h *holder) take(ctx context.Context, id block.ID) error {
	file, err := h.gateway.TakeBlock(ctx, id)
	if err != nil {
		return err
	}
	defer file.Close()
	header, err := h.blocks.store(id, file)
	if errors.Is(err, block.ErrBad) {
		return h.gateway.Report(ctx, lan.HoldReport{Rejected: []block.ID{id}})
	} else if err != nil {
		return err
	}
	return h.stored(ctx, header)
}

// check verifies a block, and drops it if it is bad.
func (h *holder) check(ctx context.Context, id block.ID) (header block.Header, good bool, err error) {
	header, err = h.blocks.verify(id)
	if errors.Is(err, block.ErrBad) {
		h.log.Warn().Err(err).Stringer("block", id).Msg("a held block is bad; the gateway will rebuild it")
		h.blocks.removeBad(id)
		return header, false, h.drop(ctx, id)
	}
	return header, err == nil, err
}

func (h *holder) returnBlock(ctx context.Context, id block.ID) error {
	header, good, err := h.check(ctx, id)
	if !good {
		return err
	}
	f, err := os.Open(h.blocks.dir.Path(id))
	if err != nil {
		return err
	}
	defer f.Close()
	return h.gateway.ReturnBlock(ctx, id, fault.Reads(f), block.FileSize(header.Layout))
}

func (h *holder) drop(ctx context.Context, ids ...block.ID) error {
	if len(ids) == 0 {
		return nil
	}
	// On a disk that has turned read-only, a bad block must still get rebuilt.
	var err error
	for _, id := range ids {
		err = errors.Join(err, h.blocks.remove(id))
	}
	return errors.Join(err, h.gateway.Report(ctx, lan.HoldReport{Gone: ids}))
}

// inventory lets the gateway compare its index with what is really here.
func (h *holder) inventory(ctx context.Context) error {
	if err := h.blocks.recount(); err != nil {
		return err
	}
	var page lan.Inventory
	send := func() error {
		if _, err := h.blocks.marker(); err != nil {
			return err
		}
		diff, err := h.gateway.Compare(ctx, page)
		if err != nil {
			return err
		}
		return errors.Join(each(ctx, diff.Unknown, h.describe), each(ctx, diff.Doubled, h.confirm))
	}
	for id, err := range h.blocks.dir.All() {
		if err != nil {
			return err
		}
		page.Blocks = append(page.Blocks, id)
		if len(page.Blocks) == wire.MaxItems {
			if err := send(); err != nil {
				return err
			}
			page = lan.Inventory{After: id}
		}
	}
	page.Last = true
	return send()
}

// describe reads only the header, since a gateway that lost its index asks
// about every block. The scrub reads the rest.
func (h *holder) describe(ctx context.Context, id block.ID) error {
	f, err := os.Open(h.blocks.dir.Path(id))
	if err != nil {
		return h.confirm(ctx, id)
	}
	header, err := block.ReadHeader(fault.Reads(f))
	_ = f.Close()
	if err != nil || header.ID() != id {
		return h.confirm(ctx, id)
	}
	return h.stored(ctx, header)
}

// confirm reads a whole block, and reports it as stored or as gone.
func (h *holder) confirm(ctx context.Context, id block.ID) error {
	header, good, err := h.check(ctx, id)
	if !good {
		return err
	}
	return h.stored(ctx, header)
}

func (h *holder) stored(ctx context.Context, header block.Header) error {
	return h.gateway.Report(ctx, lan.HoldReport{Stored: [][]byte{header.Bytes()}})
}
