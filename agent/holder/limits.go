package holder

import (
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/quota"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

// What one home may cost beside the bytes of its share. docs/reference/limits.md explains them.
const (
	// An audit reads a whole block, for a request of 40 bytes. A day's audits
	// of a shelf are four.
	auditBurst = 512 << 20
	auditRate  = 256 << 10 // bytes a second

	// The first range of a block costs a read of all of it, for an answer that may be
	// short. A home that passes this budget must read whole blocks, at the pace of the line.
	outlineBurst = 1 << 30
	outlineRate  = 1 << 20 // bytes a second
	// keptOutlines have up to 8 KiB each.
	keptOutlines = 16

	// A pin brings a block back from its device. A holder undoes a page a day.
	pinBurst = 4 * peer.PageSize
	pinEvery = units.Day / peer.PageSize

	// keptParts is how many of a shelf's broken transfers wait to be resumed.
	// They outlast all else in the cache.
	keptParts = 4
	// maxMissing is how many missing blocks a shelf may have on record before its
	// owner's word adds no more. The other holders' news finds the rest.
	maxMissing = 4096

	// Each block costs an inode and a record, however small it is. An owner gets
	// one for each smallBlock of its share, and past its part of manyBlocks, only
	// one for each largeBlock.
	smallBlock = 16 << 10
	largeBlock = 1 << 20
	manyBlocks = 1 << 20
)

func mostBlocks(share int64, owners int) int64 {
	return min(share/smallBlock+1, manyBlocks/int64(owners)+share/largeBlock)
}

// concurrencyLimits bound the requests under way, in all and for each home.
type concurrencyLimits struct{ intakes, reads, audits quota.Pool[model.HomeID] }

// A restore needs two reads, and an owner one intake for each of its groups.
func newConcurrencyLimits() *concurrencyLimits {
	type pool = quota.Pool[model.HomeID]
	return &concurrencyLimits{intakes: pool{All: 64, Each: 3}, reads: pool{All: 48, Each: 4}, audits: pool{All: 8, Each: 2}}
}

var (
	errManyIntakes = wire.Unavailable.Errorf("too many blocks are arriving at once")
	errManyReads   = wire.Unavailable.Errorf("too many blocks are being read at once")
	errManyAudits  = wire.Unavailable.Errorf("this home has asked for too many audits lately")
)

// budget is what one home may still ask for.
type budget struct{ audits, outlines, pins *rate.Limiter }

func (h *Holder) budgetOf(home model.HomeID) budget {
	h.mu.Lock()
	defer h.mu.Unlock()
	b, ok := h.budgets[home]
	if !ok {
		b = budget{
			audits:   rate.NewLimiter(auditRate, auditBurst),
			outlines: rate.NewLimiter(outlineRate, outlineBurst),
			pins:     rate.NewLimiter(rate.Every(pinEvery), pinBurst),
		}
		h.budgets[home] = b
	}
	return b
}

func (b budget) mayAudit(size int64) bool {
	return b.audits.AllowN(time.Now(), int(min(size, auditBurst)))
}

// notePart remembers that a transfer has left a part behind, and drops the
// shelf's oldest if that makes too many.
func (h *Holder) notePart(id block.ID) {
	if h.Buffer.Arrived(id) == 0 {
		return
	}
	h.mu.Lock()
	parts := append(slices.DeleteFunc(h.parts[id.Shelf], func(other block.ID) bool { return other == id }), id)
	oldest := parts[0]
	surplus := len(parts) > keptParts
	if surplus {
		parts = parts[1:]
	}
	h.parts[id.Shelf] = parts
	h.mu.Unlock()
	if surplus {
		_ = h.Buffer.DropPart(oldest) // or else it is evicted in time
	}
}
