package buffer

import (
	"maps"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/erasure"
)

// totals sums the records up in memory, so that status and heartbeats cost no
// disk. Its size follows the buffer's, never the catalogue's. Buffer.mu guards it.
type totals struct {
	lists [listCount]int

	// Of the home's own archives.
	vaults   map[archive.Vault]VaultTally
	groups   map[block.GroupID]int  // archives with a placement there
	untold   map[block.Shelf]int    // archives of whose deletion, or its undoing, the holder has not heard
	placed   map[block.Shelf]int64  // bytes that the holder has
	spare    [erasure.MaxBlocks]int // offsite archives, by how many holders they can lose
	spreads  map[Spread]int64       // bytes of the offsite archives
	extras   map[ExtraShelf]ExtraTally
	unsent   map[block.Shelf]int // see Archive.Unsent
	outgoing map[block.ArchiveID]Pending
	// outgoingTrash is the part of the Outgoing pool that archives in the trash take.
	outgoingTrash int64

	// Of other homes' blocks.
	shelves     map[block.Shelf]ShelfTally
	unconfirmed map[soleReporter]int // missing blocks that only one other slot has reported
	devices     map[DeviceID]DeviceTally

	cache     cache
	openParts map[block.ID]bool
}

// soleReporter is the only slot that has reported some of a shelf's missing blocks.
type soleReporter struct {
	shelf block.Shelf
	seen  block.Slots
}

func newTotals() totals {
	return totals{
		vaults:      map[archive.Vault]VaultTally{},
		groups:      map[block.GroupID]int{},
		untold:      map[block.Shelf]int{},
		placed:      map[block.Shelf]int64{},
		spreads:     map[Spread]int64{},
		extras:      map[ExtraShelf]ExtraTally{},
		unsent:      map[block.Shelf]int{},
		outgoing:    map[block.ArchiveID]Pending{},
		shelves:     map[block.Shelf]ShelfTally{},
		unconfirmed: map[soleReporter]int{},
		devices:     map[DeviceID]DeviceTally{},
		cache:       cache{},
		openParts:   map[block.ID]bool{},
	}
}

// addCount adds to a counter, and drops it at zero so that the map stays small.
func addCount[K comparable, N int | int64](counts map[K]N, key K, delta N) {
	counts[key] += delta
	if counts[key] == 0 {
		delete(counts, key)
	}
}

// VaultTally sums up one vault.
type VaultTally struct {
	Archives int // live ones
	Bytes    archive.Bytes
	Trash    int64
	Wanted   int64 // what a restore still waits for
	// LastSnapshot is when the newest snapshot arrived, in Unix seconds.
	LastSnapshot int64

	number   uint64 // the highest given out
	snapshot uint64 // that of the newest snapshot
}

// ShelfTally sums up the blocks held for one slot.
type ShelfTally struct {
	Blocks  int // held, and not in the trash
	Records int // in any state
	Missing int
	// OnGateway is the bytes of the blocks that no device has, Serving of those
	// that came back from one, and Trash of those in the trash, wherever they are.
	OnGateway, OnDevices, Serving, Trash int64
	// OnlyOnDevices counts the blocks, outside the trash, of which the gateway has no copy.
	OnlyOnDevices int
	// Seq is at least the number of the shelf's last change.
	Seq uint64
}

// Bytes returns the size of all that is held.
func (t ShelfTally) Bytes() int64 { return t.OnGateway + t.OnDevices }

// DeviceTally sums up the blocks on one device.
type DeviceTally struct {
	Bytes  int64
	Digest block.Digest
}

// Pending is an outgoing archive, with what the disperser needs to choose one.
type Pending struct {
	ID     block.ArchiveID
	Vault  archive.Vault
	Number uint64
	Size   int64
	// Group is that of its target placement, in which the slots Placed are done.
	Group  block.GroupID
	Placed block.Slots
	Stage  archive.Stage
	// Depot has the slots whose blocks the depot keeps.
	Depot block.Slots
	// AtSpares has those whose blocks spare homes have.
	AtSpares block.Slots
	// Moving is set while it has blocks in another group too.
	Moving bool
}

// countArchiveLocked adds a record to the totals, or with sign -1 takes it out.
func (b *Buffer) countArchiveLocked(a Archive, sign int) {
	if !a.exists() {
		return
	}
	t := &b.totals
	size := int64(sign) * a.Label.Size
	for _, l := range a.listEntries() {
		t.lists[l.list] += sign
	}
	for _, p := range a.Placements {
		addCount(t.groups, p.Group, sign)
		for slot := range (p.Placed &^ p.Trashed).All() {
			t.placed[block.Shelf{Group: p.Group, Slot: slot}] += int64(sign) * block.FileSize(erasure.For(a.Label.Size, p.K, p.N))
		}
		for slot := range a.Untold(p).All() {
			t.untold[block.Shelf{Group: p.Group, Slot: slot}] += sign
		}
	}
	b.countExtrasLocked(a, sign)
	v := t.vaults[a.Label.Vault]
	v.number = max(v.number, a.Label.Number)
	switch {
	case a.Listed():
		v.Archives += sign
		v.Bytes.Add(a.Stage(), size)
		if a.Stage() >= archive.Offsite {
			addCount(t.spreads, a.spread(), size)
		}
		if a.Want != 0 && !a.Local() {
			v.Wanted += size
		}
		if a.Label.Name.Kind == archive.Snapshots && a.Label.Number >= v.snapshot {
			v.snapshot = a.Label.Number
			// A date in the future, from a wrong clock, would hide that backups have stopped.
			inFuture := v.LastSnapshot > time.Now().Unix()
			if a.Label.Arrived > v.LastSnapshot || inFuture {
				v.LastSnapshot = a.Label.Arrived
			}
		}
		offsiteByDepot := a.Use != Outgoing && a.restorableWithDepot()
		if a.Readable() || offsiteByDepot {
			t.spare[max(a.Spare(), 0)] += sign
		}
	case a.Life == Trashed && !a.Fragment:
		v.Trash += size
	}
	t.vaults[a.Label.Vault] = v
	if a.Local() {
		b.countFileLocked(a, a.Want, sign)
	}
	if a.Use == Outgoing && a.Life == Trashed {
		t.outgoingTrash += int64(sign) * a.fileSize()
	}
	delete(t.outgoing, a.ID)
	if a.Use == Outgoing && sign > 0 {
		pending := Pending{ID: a.ID, Vault: a.Label.Vault, Number: a.Label.Number, Size: a.Label.Size, Stage: a.Stage()}
		if p := a.Target(); p != nil {
			pending.Group = p.Group
			pending.Placed = a.Firm(*p)
			pending.Depot = p.Depot.Kept
			pending.AtSpares, _ = a.atSpares(*p)
			pending.Moving = len(a.Placements) > 1
		}
		t.outgoing[a.ID] = pending
	}
}

func (b *Buffer) countBlockLocked(k Block, sign int) {
	if !k.exists() {
		return
	}
	t := &b.totals
	size := int64(sign) * k.Size
	for _, l := range k.listEntries() {
		t.lists[l.list] += sign
	}
	s := t.shelves[k.ID.Shelf]
	s.Records += sign
	s.Seq = max(s.Seq, k.Seq)
	switch {
	case k.Missing():
		s.Missing += sign
	case k.Held() && k.Life == Live:
		s.Blocks += sign
		if !k.Local() {
			s.OnlyOnDevices += sign
		}
	case k.Held():
		s.Trash += size
	}
	if !k.Lost && k.Seen.Count() == 1 {
		addCount(t.unconfirmed, soleReporter{k.ID.Shelf, k.Seen}, sign)
	}
	if k.Use == Serving {
		s.Serving += size
	}
	if k.Device != 0 {
		s.OnDevices += size
		d := t.devices[k.Device]
		d.Bytes += size
		d.Digest.Toggle(k.ID)
		t.devices[k.Device] = d
		if d == (DeviceTally{}) {
			delete(t.devices, k.Device)
		}
	} else if k.Local() {
		s.OnGateway += size
	}
	t.shelves[k.ID.Shelf] = s
	if k.Local() {
		b.countFileLocked(k, 0, sign)
	}
}

// countFileLocked leaves a cache entry in place when its file is taken out, so
// that a record can change without losing its popularity.
func (b *Buffer) countFileLocked(r record, want uint64, sign int) {
	key, use, size := r.file()
	b.space.used[use] += int64(sign) * size
	if use == Cached && sign > 0 {
		e, known := b.totals.cache[key]
		if !known {
			e.touched = b.Now()
		}
		e.size = size
		e.want = want
		b.totals.cache[key] = e
	}
}

func (b *Buffer) nextNumber(vault archive.Vault) uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	v := b.totals.vaults[vault]
	v.number++
	b.totals.vaults[vault] = v
	return v.number
}

// Vaults sums up each vault that has archives, live or in the trash.
func (b *Buffer) Vaults() map[archive.Vault]VaultTally {
	b.mu.Lock()
	defer b.mu.Unlock()
	vaults := maps.Clone(b.totals.vaults)
	maps.DeleteFunc(vaults, func(_ archive.Vault, v VaultTally) bool { return v.Archives == 0 && v.Trash == 0 })
	return vaults
}

// Groups counts the archives that have a placement in each group.
func (b *Buffer) Groups() map[block.GroupID]int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.totals.groups)
}

// Untold counts the archives in UntoldArchives for the sake of one shelf.
func (b *Buffer) Untold(shelf block.Shelf) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.totals.untold[shelf]
}

// PlacedBytes returns what one slot's holder has of the home's own archives.
func (b *Buffer) PlacedBytes(shelf block.Shelf) int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.totals.placed[shelf]
}

// LeastSpare returns how many holders the worst of the live archives that are
// offsite can lose, and whether there is any.
func (b *Buffer) LeastSpare() (int, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for spare, count := range b.totals.spare {
		if count > 0 {
			return spare, true
		}
	}
	return 0, false
}

// EachPending yields the outgoing archives, in no order. It holds a lock, so
// the loop over it may not call the buffer.
func (b *Buffer) EachPending(yield func(Pending) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, pending := range b.totals.outgoing {
		if !yield(pending) {
			return
		}
	}
}

// Shelves sums up each shelf that has records.
func (b *Buffer) Shelves() map[block.Shelf]ShelfTally {
	b.mu.Lock()
	defer b.mu.Unlock()
	shelves := maps.Clone(b.totals.shelves)
	maps.DeleteFunc(shelves, func(_ block.Shelf, t ShelfTally) bool { return t.Records == 0 })
	return shelves
}

// Shelf sums up one shelf.
func (b *Buffer) Shelf(shelf block.Shelf) ShelfTally {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.totals.shelves[shelf]
}

// Hearsay counts a shelf's missing blocks of which only one slot has spoken.
func (b *Buffer) Hearsay(shelf block.Shelf, slot uint8) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.totals.unconfirmed[soleReporter{shelf, block.Slots(0).With(slot, true)}]
}

// Devices sums up each device that has blocks.
func (b *Buffer) Devices() map[DeviceID]DeviceTally {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.totals.devices)
}
