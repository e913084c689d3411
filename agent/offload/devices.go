package offload

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wake"
)

// deviceRecord is what the index remembers of a device.
type deviceRecord struct {
	Seen buffer.Time `cbor:"1,keyasint"`
	// Agreed is set once the device and this index have listed the same blocks.
	Agreed bool `cbor:"2,keyasint,omitempty"`
}

const deviceTable kv.Table[deviceRecord] = 'D'

func deviceKey(id buffer.DeviceID) []byte { return binary.BigEndian.AppendUint64(nil, uint64(id)) }

func (o *Offloader) loadDevices() error {
	return o.buffer.Index().View(func(txn kv.Txn) error {
		return deviceTable.Scan(txn, nil, nil, func(key []byte, n deviceRecord) error {
			o.devices[buffer.DeviceID(binary.BigEndian.Uint64(key))] = &device{deviceRecord: n, saved: n, free: -1}
			return nil
		})
	})
}

// noteCall writes to the disk about once a day, so that it can spin down.
func (o *Offloader) noteCall(id buffer.DeviceID, free int64, agreed bool) error {
	var (
		n     deviceRecord
		stale bool
	)
	o.edit(id, func(d *device) {
		d.Seen = o.buffer.Now()
		d.Agreed = d.Agreed || agreed
		d.free = free
		d.usedThen = o.buffer.Devices()[id].Bytes
		stale = d.Agreed != d.saved.Agreed || time.Duration(d.Seen-d.saved.Seen) > o.goneAfter()/32
		if stale {
			n = d.deviceRecord
			d.saved = n
		}
	})
	if !stale {
		return nil
	}
	return deviceTable.Store(o.buffer.Index(), deviceKey(id), n)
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
	totals := o.buffer.Devices()
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, paired := range o.household.Devices() {
		id := buffer.DeviceOf(paired.Key)
		used := totals[id].Bytes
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
		s.Offered += paired.Offer
		s.Room += max(0, room)
		s.Unsure = s.Unsure || !d.Agreed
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
		if err := o.reviewDevices(); err != nil {
			o.log.Error().Err(err).Msg("looking after the holding devices")
		}
		if !wake.Wait(ctx, min(o.goneAfter()/8, time.Minute), changed) {
			return
		}
	}
}

func (o *Offloader) reviewDevices() error {
	lost := map[buffer.DeviceID]bool{}
	for id := range o.buffer.Devices() {
		lost[id] = true
	}
	for _, paired := range o.household.Devices() {
		id := buffer.DeviceOf(paired.Key)
		var unsaved *deviceRecord
		o.edit(id, func(d *device) {
			if !o.goneLocked(d) {
				delete(lost, id)
			}
			if paired.Offer > 0 && d.saved == (deviceRecord{}) {
				d.saved = d.deviceRecord
				unsaved = new(d.deviceRecord)
			}
		})
		// The absence of a device that never calls must add up across restarts too.
		if unsaved != nil {
			if err := deviceTable.Store(o.buffer.Index(), deviceKey(id), *unsaved); err != nil {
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
	incoming := o.buffer.Usage().Incoming
	free, err := o.buffer.DiskFree()
	devicesHaveRoom := incoming <= o.Summary().Room
	if err != nil || devicesHaveRoom || free < incoming {
		return err
	}
	return o.buffer.KeepIncoming()
}
