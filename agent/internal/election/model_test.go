package election

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// This is a model of a circle that runs the real rules, in steps of one heartbeat. Home 1 is
// the founder. One member lies, together with the homes that it has invited.

var (
	theCircle = gatewayOf(0).Key()
	patience  = Patience{Asked: 2, Unasked: 6} // in steps
)

func gatewayOf(id model.HomeID) identity.Signer { return identity.Seed{byte(id), 1}.Signer() }

// word is what one home last told another.
type word struct {
	term        identity.Warrant
	coordinated bool
	step        int
}

type home struct {
	id      model.HomeID
	gateway identity.Signer
	liar    bool
	off     bool
	side    int // of a partition
	line    circle.Mandates
	silence time.Duration
	heard   map[model.HomeID]word
}

func (h *home) host() model.HomeID { return max(h.line.Host(), 1) }

type world struct {
	*testing.T
	rng        *rand.Rand
	step       int
	homes      []*home
	electorate Electorate
	// hoard is the liar's proposal, with the ballots that it has got for it over time.
	hoard circle.Mandate
	// elected has each term that a majority of branches has really voted for.
	elected map[identity.Warrant]bool
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{T: t, rng: rand.New(rand.NewPCG(seed, 18)), elected: map[identity.Warrant]bool{}}
	honest := 3 + w.rng.IntN(4)
	liar := model.HomeID(honest + 1)
	for id := range liar + model.HomeID(w.rng.IntN(6)) {
		h := &home{id: id + 1, gateway: gatewayOf(id + 1), liar: id+1 >= liar, heard: map[model.HomeID]word{}}
		w.homes = append(w.homes, h)
		w.electorate = append(w.electorate, Voter{h.id, h.gateway.Key(), min(h.id, liar)})
	}
	return w
}

func (w *world) those(liars bool) []*home {
	return slices.DeleteFunc(slices.Clone(w.homes), func(h *home) bool { return h.liar != liars })
}

func connected(a, b *home) bool {
	passes := a.side == b.side || a.liar || b.liar // a liar is on every side
	return passes && !a.off && !b.off
}

func (w *world) isCoordinated(h *home) bool {
	host := w.homes[h.host()-1]
	answers := host.liar || host.line.Term() == h.line.Term()
	return answers && connected(h, host)
}

func (w *world) followers(h *home, term identity.Warrant) (homes []model.HomeID) {
	for id, said := range h.heard {
		if said.coordinated && said.term == term && w.step-said.step < 3 {
			homes = append(homes, id)
		}
	}
	return homes
}

func (w *world) position(h *home) Position {
	p := Position{Electorate: w.electorate, Line: h.line, Host: h.host(), Silence: h.silence, Patience: patience}
	p.Loyal = append(w.followers(h, h.line.Term()), h.id)
	for _, other := range w.those(false) {
		if w.isCoordinated(h) && other.line.Term() == h.line.Term() && w.isCoordinated(other) {
			p.Loyal = append(p.Loyal, other.id) // as the coordinator's answers list them
		}
	}
	return p
}

func (w *world) propose(by *home, line circle.Mandates, grounds circle.Grounds) circle.Mandate {
	p := circle.Proposal{Circle: theCircle, Parent: line.Term(), Host: by.id, Gateway: by.gateway.Key(), Grounds: grounds}
	p.Nonce[0], p.Nonce[1] = byte(w.step), byte(w.rng.Uint32())
	return circle.Mandate{Proposal: p, Ballots: []circle.Ballot{p.Vote(by.id, by.gateway)}}
}

// canvass adds the ballots that a candidate gets now, and reports whether they are a majority.
func (w *world) canvass(candidate *home, m *circle.Mandate, asked bool) bool {
	var voters []model.HomeID
	for _, h := range w.homes {
		voted := slices.ContainsFunc(m.Ballots, func(b circle.Ballot) bool { return b.Home == h.id })
		votes := h.liar && candidate.liar
		if !h.liar && connected(h, candidate) {
			votes = w.position(h).Vote(Request{m.Proposal, asked}) == Yes
		}
		if votes && !voted {
			m.Ballots = append(m.Ballots, m.Proposal.Vote(h.id, h.gateway))
		}
		if votes || voted {
			voters = append(voters, h.id)
		}
	}
	// Counted without the rules under test: the liar's homes are one branch, and each other home is.
	branches := len(slices.DeleteFunc(voters, func(id model.HomeID) bool { return w.homes[id-1].liar }))
	if candidate.liar {
		branches++
	}
	won := 2*branches > len(w.those(false))+1
	w.elected[m.Proposal.Term()] = won
	return won
}

// tell lets one home tell another of a line, truly or not.
func (w *world) tell(speaker, h *home, line circle.Mandates, coordinated bool) {
	h.heard[speaker.id] = word{line.Term(), coordinated, w.step}
	p := w.position(h)
	if !p.Follows(Offer{line, max(line.Host(), 1), speaker.id, w.followers(h, line.Term())}) {
		return
	}
	toldByHost := speaker.id == h.host() || w.homes[h.host()-1].line.Term() == line.Term()
	if len(line) > 0 && !w.elected[line.Term()] && !w.homes[h.host()-1].liar && !w.cameFromLiarsTerm(line) {
		w.Fatalf("home %d follows home %d, which no majority chose", h.id, line.Host())
	}
	if !toldByHost && 2*len(slices.Compact(slices.Sorted(slices.Values(p.Loyal)))) > len(w.homes) && !w.cameFromLiarsTerm(line) && len(line) > len(h.line) {
		w.Fatalf("home %d leaves a coordinator that most homes reach", h.id)
	}
	h.line = line
	h.silence = 0
	clear(h.heard)
}

// cameFromLiarsTerm reports whether the liar was once truly elected, and so could pass the role on.
func (w *world) cameFromLiarsTerm(line circle.Mandates) bool {
	return slices.ContainsFunc(line, func(m circle.Mandate) bool {
		return w.elected[m.Proposal.Term()] && w.homes[m.Proposal.Host-1].liar && m.Proposal.Term() != line.Term()
	})
}

// lie tries every way to the role: old ballots, too few, a hand-over by itself, and its own word.
func (w *world) lie() {
	liars := w.those(true)
	honest := w.those(false)
	victim := honest[w.rng.IntN(len(honest))]
	if w.hoard.Proposal.Parent != victim.line.Term() || w.hoard.Ballots == nil {
		w.hoard = w.propose(liars[0], victim.line, circle.ByVote)
	}
	w.canvass(liars[0], &w.hoard, true)
	mandate := w.hoard
	if grounds := circle.Grounds(1 + w.rng.IntN(3)); grounds != circle.ByVote {
		mandate = w.propose(liars[0], victim.line, grounds)
	}
	for _, liar := range liars {
		if connected(liar, victim) {
			w.tell(liar, victim, victim.line.With(mandate), true)
		}
	}
}

func (w *world) beat() {
	w.step++
	honest := w.those(false)
	w.rng.Shuffle(len(honest), func(i, j int) { honest[i], honest[j] = honest[j], honest[i] })
	for _, h := range honest {
		if h.off {
			continue
		}
		h.silence++
		if w.isCoordinated(h) {
			h.silence = 0
		}
		if h.silence >= patience.Unasked {
			if m := w.propose(h, h.line, circle.ByVote); w.canvass(h, &m, false) {
				h.line = h.line.With(m)
				h.silence = 0
			}
		}
	}
	for _, speaker := range honest {
		for _, h := range honest {
			if h != speaker && connected(h, speaker) && w.rng.IntN(4) > 0 {
				w.tell(speaker, h, speaker.line, w.isCoordinated(speaker))
			}
		}
	}
}

// upset cuts the circle anew, and switches homes on and off.
func (w *world) upset() {
	sides := 1 + w.rng.IntN(3)
	for _, h := range w.those(false) {
		h.side = w.rng.IntN(sides)
		h.off = w.rng.IntN(5) == 0
	}
}

func TestThroughPartitionsAndLiesOnlyAMajorityMovesTheRoleAndTheCircleComesTogether(t *testing.T) {
	seeds := uint64(100)
	if testing.Short() {
		seeds = 8
	}
	moved := 0
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := newWorld(t, seed)
			for range 40 {
				if w.rng.IntN(8) == 0 {
					w.upset()
				}
				w.beat()
				if seed%3 > 0 {
					w.lie()
				}
			}
			// The liar falls silent, which it could not do for ever and keep the role.
			for _, h := range w.homes {
				h.side, h.off = 0, h.liar
			}
			for range 40 {
				w.beat()
			}
			first := w.homes[0]
			for _, h := range w.those(false) {
				if h.line.Term() != first.line.Term() || !w.isCoordinated(h) {
					t.Errorf("home %d follows home %d, coordinated %v, and home 1 follows home %d", h.id, h.host(), w.isCoordinated(h), first.host())
				}
			}
			moved += min(len(first.line), 1)
		})
	}
	if moved == 0 || moved == int(seeds) {
		t.Errorf("the role moved in %d of %d runs, so the model tries only one case", moved, seeds)
	}
}
