package offload

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
)

// note is what the index remembers of a device.
type note struct {
	Seen buffer.Time `cbor:"1,keyasint"`
	// Agreed is set once the device and this index have listed the same blocks.
	Agreed bool `cbor:"2,keyasint,omitempty"`
}

const noteTable kv.Table[note] = 'D'

func noteKey(id buffer.DeviceID) []byte { return binary.BigEndian.AppendUint64(nil, uint64(id)) }

func (o *Offloader) loadNotes() error {
	return o.buffer.Index().View(func(txn kv.Txn) error {
		return noteTable.Scan(txn, nil, nil, func(key []byte, n note) error {
			o.devices[buffer.DeviceID(binary.BigEndian.Uint64(key))] = &device{note: n, saved: n, free: -1}
			return nil
		})
	})
}

// noteCall writes to the disk about once a day, so that it can spin down.
func (o *Offloader) noteCall(id buffer.DeviceID, free int64, agreed bool) error {
	var (
		n     note
		stale bool
	)
	o.edit(id, func(d *device) {
		d.Seen, d.Agreed, d.free = o.buffer.Now(), d.Agreed || agreed, free
		d.usedThen = o.buffer.Devices()[id].Bytes
		if stale = d.Agreed != d.saved.Agreed || time.Duration(d.Seen-d.saved.Seen) > o.goneAfter()/32; stale {
			n, d.saved = d.note, d.note
		}
	})
	if !stale {
		return nil
	}
	return noteTable.Store(o.buffer.Index(), noteKey(id), n)
}

// goneLocked reports whether a device has been away for too long to count on.
func (o *Offloader) goneLocked(d *device) bool {
	return !d.awake() && o.buffer.Since(d.Seen) > o.goneAfter()
}

// Awake reports whether a device would answer soon.
func (o *Offloader) Awake(id buffer.DeviceID) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.devices[id] != nil && o.devices[id].awake()
}

// Summary sums up the home's holding devices, in bytes.
type Summary struct {
	Offered int64
	// Room is what they can still take.
	Room int64
	// Asleep is what is on those that would not answer now.
	Asleep int64
	// Unsure is set while one of them may have blocks that the index lacks.
	Unsure bool
}

// Summary reads memory only.
func (o *Offloader) Summary() (s Summary) {
	tallies := o.buffer.Devices()
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, paired := range o.household.Devices() {
		id := buffer.DeviceOf(paired.Key)
		used := tallies[id].Bytes
		if paired.Offer == 0 && used == 0 {
			continue
		}
		d := o.deviceLocked(id)
		if o.goneLocked(d) {
			continue
		}
		room := paired.Offer - used
		if d.free >= 0 {
			room = min(room, d.free-(used-d.usedThen))
		}
		s.Offered, s.Room, s.Unsure = s.Offered+paired.Offer, s.Room+max(0, room), s.Unsure || !d.Agreed
		if !d.awake() {
			s.Asleep += used
		}
	}
	return s
}

// Run gives up the blocks of devices that are revoked or gone for good, which
// gets them rebuilt, and settles blocks that no device will take.
func (o *Offloader) Run(ctx context.Context) {
	for {
		changed := o.household.Changed()
		if err := o.tend(); err != nil {
			o.log.Error().Err(err).Msg("looking after the holding devices")
		}
		if !wake.Wait(ctx, min(o.goneAfter()/8, time.Minute), changed) {
			return
		}
	}
}

func (o *Offloader) tend() error {
	lost := map[buffer.DeviceID]bool{}
	for id := range o.buffer.Devices() {
		lost[id] = true
	}
	for _, paired := range o.household.Devices() {
		id := buffer.DeviceOf(paired.Key)
		var unsaved *note
		o.edit(id, func(d *device) {
			if !o.goneLocked(d) {
				delete(lost, id)
			}
			if paired.Offer > 0 && d.saved == (note{}) {
				d.saved, unsaved = d.note, new(d.note)
			}
		})
		// The absence of a device that never calls must add up across restarts too.
		if unsaved != nil {
			if err := noteTable.Store(o.buffer.Index(), noteKey(id), *unsaved); err != nil {
				return err
			}
		}
	}
	if len(lost) > 0 {
		o.log.Warn().Int("devices", len(lost)).Msg("a holding device is gone; its blocks will be rebuilt")
		if err := o.buffer.NoteDevicesGone(lost); err != nil {
			return err
		}
	}
	usage := o.buffer.Usage()
	if free, err := o.buffer.DiskFree(); err != nil || usage.Incoming == 0 || usage.Incoming <= o.Summary().Room || free < usage.Incoming {
		return err
	}
	return o.buffer.KeepIncoming()
}
