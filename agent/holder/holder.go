// Package holder is a gateway's service to the other homes: it takes their
// blocks, within their share of its offer, and gives them back.
//
// # Flow
//
// All but one thing happens in request handlers. An owner offers a block, and then sends
// it (receive.go): Reserve checks its share, the bytes go to a buffer.Part, and the answer
// follows the sync. A read or an audit (serve.go, ranges.go) opens the file or, if the block is on a
// device, asks it back and waits on the buffer's Changed. The one loop, Run, wakes on
// Changed too, and nudges owners whose shelves have news.
//
// # Lock order
//
// Holder.mu guards memory only. It may be held while reading the totals of the buffer and
// of the offloader, and never while the disk works.
package holder

import (
	"context"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/agent/internal/spares"
	"github.com/porch-backup/porch/agent/offload"
	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/blockrange"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan/circle"
	"github.com/porch-backup/porch/wan/peer"
)

// Line paces the bodies of blocks.
type Line interface {
	Sending(ctx context.Context, flow scheduler.Flow, body io.Reader) io.Reader
	Receiving(ctx context.Context, flow scheduler.Flow, body io.Reader) io.Reader
}

// Config describes a holder.
type Config struct {
	Buffer  *buffer.Buffer
	Roster  *roster.Roster
	Devices *offload.Offloader
	Line    Line
	// Offer returns the most to hold in all, unless that is automatic.
	Offer func() (most int64, auto bool)
	// Suspect is called when a block on the gateway's disk has turned out bad.
	Suspect func()
	// HeldBack, if set, reports whether a pause, the timetable or the cap stops uploads.
	HeldBack func() bool
	Log      zerolog.Logger
}

// Holder is safe for concurrent use.
type Holder struct {
	Config
	diskFree    atomic.Int64
	concurrency *concurrencyLimits
	outlines    outlines

	mu        sync.Mutex
	promised  map[model.HomeID]int64 // to transfers under way
	refused   map[model.HomeID]int64 // the size of the block that last did not fit
	receiving map[block.Shelf]*intake
	parts     map[block.Shelf][]block.ID // left by broken transfers, oldest first
	budgets   map[model.HomeID]budget
	refusedAt time.Time // when a block last did not fit
	// restoreAskedAt is when a restore last found its block on each sleeping device.
	restoreAskedAt map[buffer.DeviceID]time.Time
	// agreedAsSpare has the block that may arrive on each shelf whose slot this home does not hold.
	agreedAsSpare map[block.Shelf]block.ArchiveID
}

// New returns a holder.
func New(cfg Config) (*Holder, error) {
	h := &Holder{
		Config: cfg, concurrency: newConcurrencyLimits(), promised: map[model.HomeID]int64{}, refused: map[model.HomeID]int64{},
		receiving: map[block.Shelf]*intake{}, parts: map[block.Shelf][]block.ID{}, budgets: map[model.HomeID]budget{},
		restoreAskedAt: map[buffer.DeviceID]time.Time{}, agreedAsSpare: map[block.Shelf]block.ArchiveID{},
	}
	return h, h.measureDisk()
}

// Route adds the holder's routes.
func (h *Holder) Route(mux *http.ServeMux) {
	roster.Handle(mux, h.Roster, peer.CallOffer, h.offered)
	roster.Handle(mux, h.Roster, peer.CallMark, h.mark)
	roster.Handle(mux, h.Roster, peer.CallAudit, h.audit)
	roster.Handle(mux, h.Roster, peer.CallNews, h.news)
	roster.Handle(mux, h.Roster, peer.CallRelease, h.release)
	roster.Handle(mux, h.Roster, peer.CallCount, h.count)
	roster.Handle(mux, h.Roster, peer.CallRescue, h.rescue)
	roster.Handle(mux, h.Roster, spares.CallOffer, h.offeredAsSpare)
	roster.Handle(mux, h.Roster, spares.CallShelves, h.spareShelves)
	mux.Handle("PUT "+peer.BlockRoute, wire.Handler(h.receive))
	mux.Handle("GET "+peer.BlockRoute, wire.Handler(h.serve))
	mux.Handle(blockrange.Route, wire.Handler(h.serveRange))
}

// errNotInGroup makes the caller greet, in case its record is the newer one.
var errNotInGroup = wire.Stranger.Errorf("that group is not one that both homes are in, as far as this one knows")

// mayRead lets the owner read a group's blocks, and the group's other homes,
// which need them for repair.
func (h *Holder) mayRead(caller model.HomeID, shelf block.Shelf) error {
	g, known := h.Roster.View().Group(shelf.Group)
	isOwner := caller == shelf.Group.Owner()
	inGroup := known && g.Includes(caller)
	if !isOwner && !inGroup {
		return errNotInGroup
	}
	return nil
}

// mayKeep refuses a home that is out of the circle. Its blocks may leave, but
// none comes back from the trash.
func (h *Holder) mayKeep(owner model.HomeID) error {
	if m, _ := h.Roster.View().Member(owner); m.Standing == model.Removed {
		return circle.ErrRemoved
	}
	return nil
}

// mayStore says why this home should not hold a block, if it should not.
func (h *Holder) mayStore(header block.Header) (circle.Member, error) {
	v := h.Roster.View()
	g, _ := v.Group(header.Group)
	owner, known := v.Member(header.Group.Owner())
	expected := v.Holds(header.ID().Shelf) || h.hasAgreedTo(header.ID())
	switch {
	case !known || !expected || owner.Warrant == nil:
		return owner, errNotInGroup
	case owner.Standing == model.Removed:
		return owner, circle.ErrRemoved
	case header.Owner.Home != owner.Home() || header.Layout.K != g.K || header.Layout.N != g.N():
		return owner, wire.Forbidden.Errorf("the block's descriptor does not fit its group")
	}
	return owner, nil
}
