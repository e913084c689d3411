package phones

import (
	"context"
	"errors"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/phonebox"
)

const (
	// roomStep is how much room an upload takes at a time, since it may not know its size.
	roomStep = 1 << 20
	// roomPatience is how long an upload that has begun waits for the gateway to make room. The
	// least patient client gives up after 30 s.
	roomPatience = 20 * time.Second

	packPrefix = "pack-"
)

// lane is a series of packs with consecutive IDs, of which the last may be open. One upload at
// a time has it. That upload changes it while it holds the gate for reading; so does a flush,
// which holds the gate for writing.
type lane struct {
	busy bool // guarded by box.mu
	id   phonebox.PackID
	pack *buffer.Spool // nil until something is written to the pack with that ID
	// acknowledged is how much of the pack belongs to finished uploads, and hash is the hash of that.
	acknowledged int64
	hash         archive.Hash
	// spilled is set once a part of the present upload is in a closed pack, and alone has the
	// archives that hold nothing else.
	spilled bool
	alone   []block.ArchiveID
}

func packIDOf(spool *buffer.Spool) (phonebox.PackID, bool) {
	digits, isPack := strings.CutPrefix(spool.Name(), packPrefix)
	id, err := strconv.ParseUint(digits, 16, 64)
	return phonebox.PackID(id), isPack && err == nil
}

// closePack makes an archive of a lane's open pack. The caller holds the gate, but not mu.
func (b *box) closePack(s *state, l *lane) error {
	if err := l.pack.Sync(); err != nil {
		return b.fail(err)
	}
	pack := phonebox.Pack{ID: l.id, Hash: l.pack.Hash(), Size: l.pack.Size()}
	b.mu.Lock()
	err := b.recordLocked(s, phonebox.Record{Pack: &pack})
	b.mu.Unlock()
	if err != nil {
		return err
	}
	id := b.idOf(pack.Name())
	if l.acknowledged == 0 {
		l.alone = append(l.alone, id)
	}
	if err := b.admit(func() error { return l.pack.Admit(id, pack.Name()) }); err != nil {
		return b.fail(err)
	}
	b.openPacks.Delete(l.id)
	l.spilled = l.spilled || pack.Size > l.acknowledged
	l.id++
	l.pack = nil
	l.acknowledged = 0
	return nil
}

// upload writes one encrypted file to a lane. finish must follow.
type upload struct {
	ctx   context.Context
	box   *box
	state *state
	lane  *lane // nil until the first byte

	// expected is how many more bytes will come, or -1.
	expected int64
	room     *buffer.Room
	roomLeft int64

	file phonebox.File
	crc  uint32 // of its part of the last pack
	// recorded is set once the journal may have the file, even if that then failed.
	recorded bool
}

// reserve takes room for the next bytes, of which there are at least so many.
func (u *upload) reserve(least int64, patience time.Duration) error {
	if u.room != nil {
		u.room.Release()
	}
	size := min(roomStep, u.box.vaults.Buffer.Usage().Limits.Archive)
	if u.expected >= 0 {
		size = min(size, u.expected)
	}
	size = max(size, least)
	for deadline := time.Now().Add(patience); ; {
		var err error
		u.room, err = u.box.vaults.Reserve(u.ctx, u.box.vault, size)
		u.roomLeft = size
		full, isFull := errors.AsType[vaults.NoRoom](err)
		if !isFull {
			return err
		}
		// Open packs take room too, and give it back only once they are sent.
		u.box.flushAll()
		if full.Stalled || u.ctx.Err() != nil || time.Now().After(deadline) {
			if !full.Stalled && u.lane != nil {
				u.box.outranLine.Store(new(time.Now()))
			}
			return err
		}
	}
}

func (u *upload) Write(p []byte) (int, error) {
	size := int64(len(p))
	if size > u.roomLeft {
		if err := u.reserve(size, roomPatience); err != nil {
			return 0, err
		}
	}
	u.roomLeft -= size
	if u.expected > 0 {
		u.expected = max(0, u.expected-size)
	}
	if u.lane == nil {
		if err := u.box.change(u.state, u.takeLaneLocked); err != nil {
			return 0, err
		}
	}
	closed, err := u.append(p)
	if err == nil && closed {
		err = u.box.change(u.state, func() error { return nil }) // a long video alone can fill the journal
	}
	return len(p), err
}

// takeLaneLocked takes the first free lane, so that few packs are open.
func (u *upload) takeLaneLocked() error {
	b := u.box
	i := slices.IndexFunc(b.lanes, func(l *lane) bool { return !l.busy })
	if i < 0 {
		i = len(b.lanes)
		b.lanes = append(b.lanes, &lane{id: phonebox.PackID(randomNumber())})
	}
	u.lane = b.lanes[i]
	u.lane.busy = true
	return nil
}

// append writes to the lane's pack, and closes that once it is full.
func (u *upload) append(p []byte) (closed bool, err error) {
	b := u.box
	l := u.lane
	b.gate.RLock()
	defer b.gate.RUnlock()
	if err := b.check(u.state); err != nil {
		return false, err
	}
	if l.pack == nil {
		if l.pack, err = b.vaults.Buffer.NewSpool(b.vault, packPrefix+strconv.FormatUint(uint64(l.id), 16)); err != nil {
			return false, err
		}
		b.openPacks.Store(l.id, true)
	}
	if u.file.Packs == 0 {
		u.file.First = l.id
		u.file.Start = l.pack.Size()
	}
	if packs := uint32(l.id-u.file.First) + 1; packs != u.file.Packs {
		u.file.Packs = packs
		u.crc = 0
	}
	if err := l.pack.Append(u.room, p); err != nil {
		return false, b.fail(err)
	}
	u.crc = crc32.Update(u.crc, crc32.IEEETable, p)
	u.file.End = l.pack.Size()
	if l.pack.Size() < b.vaults.Buffer.Usage().Limits.Archive {
		return false, nil
	}
	return true, b.closePack(u.state, l)
}

// commit makes the content durable, and then records the file if allow, which is called while
// nothing else can change the box, agrees.
func (u *upload) commit(put phonebox.Put, allow func() error) error {
	b := u.box
	if err := u.sync(); err != nil {
		return err
	}
	put.CRC = u.crc
	return b.change(u.state, func() error {
		if err := allow(); err != nil {
			return err
		}
		u.recorded = true
		if err := b.recordLocked(u.state, phonebox.Record{Put: &put}); err != nil {
			return err
		}
		b.lastUpload.Store(put.Arrived)
		if l := u.lane; l != nil {
			l.spilled = false
			l.alone = nil
			if l.pack != nil {
				l.acknowledged = l.pack.Size()
				l.hash = l.pack.Hash()
			}
		}
		return nil
	})
}

func (u *upload) sync() error {
	b := u.box
	b.gate.RLock()
	defer b.gate.RUnlock()
	if err := b.check(u.state); err != nil || u.lane == nil || u.lane.pack == nil {
		return err
	}
	return b.fail(u.lane.pack.Sync())
}

// finish gives back the room and the lane, and takes back what an upload that failed has written.
func (u *upload) finish() {
	if u.room != nil {
		u.room.Release()
	}
	b := u.box
	l := u.lane
	if l == nil {
		return
	}
	b.gate.RLock()
	defer b.gate.RUnlock()
	if !u.recorded {
		if err := b.vaults.Buffer.DiscardArchives(l.alone...); err != nil {
			b.log.Warn().Err(err).Msg("the parts of a broken upload stay until `porch phone free`")
		}
		if b.check(u.state) == nil {
			_ = b.fail(b.rollBack(l))
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	l.busy = false
	l.spilled = false
	l.alone = nil
}

var errPackChanged = errors.New("an open pack does not read back as it was written")

// rollBack cuts a lane's open pack back to its acknowledged files.
func (b *box) rollBack(l *lane) error {
	switch {
	case l.pack == nil:
	case l.acknowledged == 0:
		if err := l.pack.Remove(); err != nil {
			return err
		}
		b.openPacks.Delete(l.id)
		l.pack = nil
		l.id++ // a power cut may bring the spool back, and it must not pass for a later one
	default:
		if err := l.pack.Truncate(l.acknowledged); err != nil {
			return err
		}
		if l.pack.Hash() != l.hash {
			return errPackChanged
		}
	}
	return nil
}
