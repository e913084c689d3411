package albums

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/circle"
)

// survey is what the homes have said of one page of an album's list.
type survey struct {
	replies []reply[album.Stock]
	taken   time.Time
}

type surveyKey struct {
	album albumKey
	list  archive.Hash
	page  uint16
}

func surveyKeyOf(q album.StockQuery) surveyKey {
	return surveyKey{albumKey{q.Pass.Owner, q.Album}, q.List, q.Page}
}

// askStock asks every candidate. patience is asked only once a home has answered.
func (s *Service) askStock(ctx context.Context, q album.StockQuery, patience func(survey) time.Duration) survey {
	ask := func(ctx context.Context, src source) (album.Stock, error) {
		stock, err := album.CallStock.Do(ctx, s.dial(src), q)
		return s.plausible(stock, src), err
	}
	replies := askAll(ctx, s, s.candidatesFor(ctx, q.Pass).sources, ask, func(replies []reply[album.Stock]) time.Duration {
		if replies[len(replies)-1].err != nil {
			return untilAllAnswer
		}
		return patience(survey{replies: replies})
	})
	useless := func(r reply[album.Stock]) bool { return r.err != nil && !errors.Is(r.err, wire.Unavailable) }
	return survey{slices.DeleteFunc(replies, useless), time.Now()}
}

// plausible cuts an answer down to size, and leaves out the shelves that are not its sender's.
func (s *Service) plausible(stock album.Stock, from source) album.Stock {
	trim := func(bits album.Bits) album.Bits { return slices.Clone(bits[:min(len(bits), album.StockPage/8)]) }
	out := album.Stock{Copies: trim(stock.Copies), Pinned: stock.Pinned}
	for _, shelf := range stock.Shelves[:min(len(stock.Shelves), maxShelves)] {
		believed := from.holder && shelf.K >= 1 && shelf.K <= shelf.N && shelf.N <= 64 && shelf.Shelf.Slot < shelf.N
		if g, known := s.Roster.View().Group(shelf.Shelf.Group); known {
			fitsCode := int(shelf.K) == g.K && int(shelf.N) == g.N() && shelf.Shelf.Slot < shelf.N
			believed = fitsCode && from.id != 0 && fills(g.Slots[shelf.Shelf.Slot], from)
		}
		if believed {
			shelf.Blocks = trim(shelf.Blocks)
			out.Shelves = append(out.Shelves, shelf)
		}
	}
	return out
}

func fills(slot circle.Slot, home source) bool {
	return slot.Holder == home.id || slices.Contains(slot.Former, home.id)
}

// surveyFor returns a recent survey or, afresh, one for which every home had time to answer.
func (s *Service) surveyFor(ctx context.Context, q album.StockQuery, position int, afresh bool) survey {
	s.mu.Lock()
	last := s.surveys[surveyKeyOf(q)]
	s.mu.Unlock()
	if !afresh && time.Since(last.taken) < surveyLife {
		return last
	}
	fresh := s.askStock(ctx, q, func(sofar survey) time.Duration {
		o := offersOf(sofar, read{pass: q.Pass}, position)
		switch {
		case afresh:
			return untilAllAnswer
		case len(o.readers) > 0 || slices.ContainsFunc(o.groups, groupOffer.suffices):
			return 300 * time.Millisecond
		case len(o.owner) > 0:
			return 2 * time.Second // for the others, to spare the owner's line
		}
		return untilAllAnswer
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	putBounded(s.surveys, maxSurveys, surveyKeyOf(q), fresh)
	return fresh
}

// offers is where one archive can be had.
type offers struct {
	readers, owner []source
	groups         []groupOffer
	// busy is the answer of a home that could not say.
	busy error
}

// offersOf sorts a survey's answers for one position. Equals come in random order, which
// spreads an album's readers over all uplinks.
func offersOf(sv survey, want read, position int) (o offers) {
	for _, i := range rand.Perm(len(sv.replies)) {
		r := sv.replies[i]
		switch {
		case r.err != nil:
			o.busy = r.err
		case !r.answer.Copies.Has(position):
		case r.from.home == want.pass.Owner:
			o.owner = append(o.owner, r.from)
		default:
			o.readers = append(o.readers, r.from)
		}
		for _, shelf := range r.answer.Shelves {
			code := groupCode{shelf.Shelf.Group, int(shelf.K), int(shelf.N)}
			at := slices.IndexFunc(o.groups, func(g groupOffer) bool { return g.groupCode == code })
			if at < 0 {
				at = len(o.groups)
				o.groups = append(o.groups, groupOffer{groupCode: code})
			}
			g := &o.groups[at]
			g.homes = append(g.homes, r.from)
			if shelf.Blocks.Has(position) {
				g.blocks = append(g.blocks, blockOffer{from: r.from, slot: shelf.Shelf.Slot})
			}
		}
	}
	return o
}
