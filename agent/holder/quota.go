package holder

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// roomPatience is how long a block waits for a device to make room in the buffer.
const roomPatience = 2 * time.Second

// ordinaryBlock is the largest that porch's own archives give.
const ordinaryBlock = 40 << 20

func (h *Holder) measureDisk() error {
	free, err := h.Buffer.DiskFree()
	h.diskFree.Store(free)
	return err
}

// Account is how the home's offer is spent, in bytes.
type Account struct {
	Offer int64
	// Share is the most that one home may use. It is the offer divided among the
	// homes that this one holds for, since room once given cannot be taken back.
	Share   int64
	Free    int64
	ByOwner map[model.HomeID]int64

	blocks     map[model.HomeID]int64 // held, the trash included
	trash      map[model.HomeID]int64 // the part of ByOwner that is in the trash
	owners     int                    // the homes that this one holds a slot for
	mostBlocks int64                  // for one home
	onDevices  int64                  // what the devices can take beyond what is on its way to them
}

// Account reads memory only.
func (h *Holder) Account() Account {
	devices := h.Devices.Summary()
	diskFree := h.diskFree.Load()
	usage := h.Buffer.Usage()
	offer, auto := h.Offer()
	a := Account{Offer: offer, ByOwner: map[model.HomeID]int64{}, blocks: map[model.HomeID]int64{}, onDevices: max(0, devices.Room-usage.Incoming)}
	a.trash = map[model.HomeID]int64{}
	var held, onGateway int64
	for shelf, totals := range h.Buffer.Shelves() {
		a.ByOwner[shelf.Group.Owner()] += totals.Bytes()
		a.blocks[shelf.Group.Owner()] += int64(totals.Records - totals.Missing)
		held += totals.Bytes()
		a.trash[shelf.Group.Owner()] += totals.Trash
		onGateway += totals.OnGateway
	}
	switch {
	case !auto:
	case devices.Offered > 0:
		a.Offer = devices.Offered
	default:
		a.Offer = (diskFree + onGateway) / 2
	}
	owners := map[model.HomeID]bool{}
	for _, shelf := range h.Roster.View().Shelves() {
		owners[shelf.Group.Owner()] = true
	}
	a.owners = len(owners)
	a.Share = a.Offer / int64(max(1, len(owners)))
	a.mostBlocks = mostBlocks(a.Share, max(1, len(owners)))
	a.Free = max(0, min(a.Offer-held, a.onDevices+diskFree))
	return a
}

func (a Account) withinShare(owner model.HomeID, size int64) bool {
	return a.ByOwner[owner]+size <= a.Share && a.blocks[owner] < a.mostBlocks
}

// Stock returns what the heartbeat says of the home as a holder.
func (h *Holder) Stock() circle.Stock {
	a := h.Account()
	stock := circle.Stock{Free: a.Free}
	h.mu.Lock()
	defer h.mu.Unlock()
	// Only a block of an ordinary size shows that the whole home is full.
	for _, size := range h.refused {
		if min(size, ordinaryBlock) > a.Free {
			stock.Free = 0
		}
	}
	var held int64
	for shelf, totals := range h.Buffer.Shelves() {
		owner := shelf.Group.Owner()
		held += totals.Bytes()
		stock.Shelves = append(stock.Shelves, circle.ShelfReport{
			Shelf: shelf, Blocks: totals.Blocks, Bytes: totals.Bytes(), Missing: totals.Missing,
			Full: h.refused[owner] > 0 && !a.withinShare(owner, h.refused[owner]),
		})
	}
	slices.SortFunc(stock.Shelves, func(a, b circle.ShelfReport) int {
		return block.ID{Shelf: a.Shelf}.Compare(block.ID{Shelf: b.Shelf})
	})
	if held > 0 {
		stock.Asleep = uint8(min(100, 100*h.Devices.Summary().Asleep/held))
	}
	return stock
}

// Reservation is room for one block, within its owner's share.
type Reservation struct {
	*buffer.Room
	release func()
}

// Release gives back what a block has not taken.
func (p Reservation) Release() {
	p.Room.Release()
	p.release()
}

// Reserve makes room for a block, or says why this home does not take it:
// wire.Full if that will last, and wire.Unavailable if it is worth trying again.
func (h *Holder) Reserve(ctx context.Context, header block.Header) (Reservation, error) {
	owner, err := h.mayStore(header)
	if err == nil {
		err = h.measureDisk()
	}
	if err != nil {
		return Reservation{}, err
	}
	size := block.FileSize(header.Layout)
	a := h.Account()
	if err := h.promise(owner.ID, size, a); err != nil {
		return Reservation{}, err
	}
	release := func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.promised[owner.ID] -= size
	}
	// A block too large for a small buffer can still go on from the disk.
	need := buffer.Need{Use: buffer.Kept, Size: size, Patience: roomPatience}
	if a.onDevices >= size && size <= h.Buffer.Usage().Size/4 {
		need.Use = buffer.Incoming
	}
	room, err := h.Buffer.Reserve(ctx, need)
	if err != nil {
		release()
		return Reservation{}, err
	}
	return Reservation{room, release}, nil
}

// Fits fails with wire.Full if an owner has no room left for a block: one of size
// bytes or, if that is not known, one like the last that did not fit.
func (h *Holder) Fits(owner model.HomeID, size int64) error {
	a := h.Account()
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.fitsLocked(owner, cmp.Or(size, h.refused[owner]), a)
}

func (h *Holder) fitsLocked(owner model.HomeID, size int64, a Account) error {
	if size <= a.Free && a.withinShare(owner, size) {
		return nil
	}
	h.refused[owner] = size
	h.refusedAt = time.Now()
	if a.blocks[owner] >= a.mostBlocks {
		return wire.Full.Errorf("it is full: this home has %d blocks there, which is all that its share of %s allows", a.blocks[owner], units.Size(a.Share))
	}
	var inTrash string
	if trash := a.trash[owner]; trash > 0 {
		inTrash = fmt.Sprintf(" (%s of that is deleted backups, which go when its keep_deleted has passed)", units.Size(trash))
	}
	return wire.Full.Errorf("it is full: this home uses %s of its share of %s%s, and %s is free",
		units.Size(a.ByOwner[owner]), units.Size(a.Share), inTrash, units.Size(a.Free))
}

func (h *Holder) promise(owner model.HomeID, size int64, a Account) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.fitsLocked(owner, size, a); err != nil {
		return err
	}
	var all int64
	for _, promised := range h.promised {
		all += promised
	}
	if all+size > a.Free || a.ByOwner[owner]+h.promised[owner]+size > a.Share {
		return wire.Unavailable.Errorf("its last room is promised to blocks that are under way")
	}
	delete(h.refused, owner)
	h.promised[owner] += size
	return nil
}
