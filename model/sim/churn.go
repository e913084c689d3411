package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/porch-backup/porch/model"
)

// Churn is a circle through which homes come and go, some of them for good and
// without a word, while [model.Circle.Plan] keeps its groups.
type Churn struct {
	Seed  uint64
	Homes int
	Days  int
	// Leaving is the share of homes that go for good, at random times.
	Leaving float64
	Routers Class
	// Code is what every home asks for.
	Code model.Code
	// Data is what each home has backed up, in bytes, and Downlink the bytes per
	// second with which a new holder fetches blocks.
	Data, Downlink float64
	GoneAfter      time.Duration
	Judge          Judge
}

// YearOfChurn has a fifth of 200 households leave. Each has backed up 100 GB,
// and rebuilds at 20 Mbit/s.
func YearOfChurn(seed uint64) Churn {
	return Churn{Seed: seed, Homes: 200, Days: 365, Leaving: 0.2, Routers: Households, Data: 100e9, Downlink: 2.5e6}
}

// Judge stands between the truth and the planner, to compare ways of telling
// asleep from lost. The zero Judge is Porch's: the planner sees each absence as
// it is.
type Judge struct {
	// Oracle knows who is gone, at once.
	Oracle bool
	// Timeout, if set, calls a home gone after just that long.
	Timeout time.Duration
}

// ChurnResult is what a run cost and lost.
type ChurnResult struct {
	Archives, Lost int
	// Traffic is the bytes moved to mend groups or change their code, by the end of each day.
	Traffic []float64
	// Repairs counts slots given to a new holder; Needless, those of them whose
	// holder had not gone.
	Repairs, Needless int
	// Moves counts the times that an owner sent everything again under another code.
	Moves int
	// Delay is the mean days from a holder's going until its slot is given to another.
	Delay float64
	// LeastSpare is the fewest further homes that any archive could have lost.
	LeastSpare int
	// Availability is the routers' share of time online, departures aside.
	Availability float64
}

// Total is the traffic of the whole run.
func (r ChurnResult) Total() float64 { return r.Traffic[len(r.Traffic)-1] }

const (
	churnArchives = 100
	// Every owner is planned for this often, and also as soon as a holder of its
	// is judged gone or comes back from a long absence.
	churnRoundHours = 12
)

type churnHome struct {
	sessions timeline
	// away is the true length of its absence; seen is what the planner was told.
	away, seen time.Duration
	leaves     float64
	// hosted is the share of its blocks that can be read while the router is on.
	hosted float64
	meter  model.Meter
	groups []model.Group
	// credit is the bytes that its downlink has yet to spend.
	credit float64
}

// shelf is one home's blocks of one group.
type shelf struct {
	owner  model.HomeID
	group  model.GroupID
	holder model.HomeID
}

type churnRun struct {
	Churn
	now      float64
	homes    []churnHome // by serial; the first is unused
	liveness model.Liveness
	// blocks counts what each shelf has. Archives are rebuilt in order, so a count
	// also says which they are.
	blocks map[shelf]int
	// stored is the group that has each owner's archives.
	stored []model.GroupID
	// busy marks owners whose groups may have a slot to fill.
	busy    []bool
	lost    []int
	traffic float64
	delays  []float64
	result  ChurnResult
}

// hours is the length of the run. It goes on after the last departure for half
// as long again as gone-after, or a judge that waits would seem cheaper for the
// repairs that it had yet to make.
func (c Churn) hours() int { return c.Days*hoursPerDay + int(1.5*c.GoneAfter.Hours()) }

// Run simulates the circle hour by hour.
func (c Churn) Run() ChurnResult {
	r := c.start()
	for hour := 1; hour <= r.hours(); hour++ {
		r.now = float64(hour)
		news := r.listen()
		if round := hour%churnRoundHours == 0; round || len(news) > 0 {
			r.plan(func(groups []model.Group) bool { return round || names(groups, news) })
		}
		r.rebuild()
		if hour%hoursPerDay == 0 {
			r.result.Traffic = append(r.result.Traffic, r.traffic)
		}
	}
	for _, lost := range r.lost {
		r.result.Lost += lost
	}
	for _, hours := range r.delays {
		r.result.Delay += hours / hoursPerDay / float64(len(r.delays))
	}
	return r.result
}

// start gives every home a full group, as if the circle were long established,
// except that it has learnt nothing about absences yet.
func (c Churn) start() *churnRun {
	c.GoneAfter = cmp.Or(c.GoneAfter, model.DefaultGoneAfter)
	r := &churnRun{Churn: c, homes: make([]churnHome, c.Homes+1), blocks: map[shelf]int{},
		stored: make([]model.GroupID, c.Homes+1), busy: make([]bool, c.Homes+1), lost: make([]int, c.Homes+1)}
	rng := stream(c.Seed, 0)
	horizon := float64(c.hours())
	for i, sessions := range c.Routers.timelines(rng, c.Homes, horizon+1) {
		h := &r.homes[i+1]
		*h = churnHome{sessions: sessions, leaves: never, hosted: 0.7 + 0.3*rng.Float64()}
		h.meter.Observe(h.hosted*sessions.share(horizon), hoursPerYear*60)
		r.result.Availability += sessions.share(horizon) / float64(c.Homes)
	}
	for _, i := range rng.Perm(c.Homes)[:int(c.Leaving*float64(c.Homes)+0.5)] {
		r.homes[i+1].leaves = 1 + rng.Float64()*float64(c.Days-1)*hoursPerDay
	}
	r.result.LeastSpare = model.MaxN
	r.plan(func([]model.Group) bool { return true })
	return r
}

// listen brings every home's absence up to date, and returns the homes about
// which the planner should hear at once.
func (r *churnRun) listen() (news []model.HomeID) {
	grace := model.Grace(r.GoneAfter)
	for id := 1; id < len(r.homes); id++ {
		h := &r.homes[id]
		if r.now >= h.leaves && r.now < h.leaves+1 {
			r.takeStock()
		}
		if r.now < h.leaves && h.sessions.online(r.now) {
			h.meter.Observe(h.hosted, 60)
			if h.away < r.GoneAfter {
				r.liveness.Observe(h.away, r.GoneAfter)
			}
			h.away = 0
		} else {
			h.meter.Observe(0, 60)
			if h.away += time.Hour; h.away >= r.GoneAfter && h.away-time.Hour < r.GoneAfter {
				r.liveness.Observe(h.away, r.GoneAfter)
			}
		}
		before := h.seen
		h.seen = r.judge(h)
		justGone := h.seen >= r.GoneAfter && before < r.GoneAfter
		justBack := h.seen == 0 && before > grace
		if justGone || justBack {
			news = append(news, model.HomeID(id))
		}
	}
	return news
}

func (r *churnRun) judge(h *churnHome) time.Duration {
	switch {
	case r.Judge == Judge{}:
		return h.away
	case r.Judge.Oracle && r.now >= h.leaves, !r.Judge.Oracle && h.away >= r.Judge.Timeout:
		return r.GoneAfter
	}
	return min(h.away, 1)
}

func names(groups []model.Group, ids []model.HomeID) bool {
	named := func(h model.Holding) bool { return slices.Contains(ids, h.Home) }
	for _, g := range groups {
		for _, s := range g.Slots {
			if named(s.Holder) || slices.ContainsFunc(s.Former, named) {
				return true
			}
		}
	}
	return false
}

func (r *churnRun) plan(due func([]model.Group) bool) {
	homes := make([]model.Home, r.Homes)
	for i := range homes {
		h := &r.homes[i+1]
		homes[i] = model.Home{ID: model.HomeID(i + 1), Availability: h.meter.Availability(), Free: 1 << 50, Away: h.seen, Asks: r.Code}
	}
	circle := model.NewCircle(homes, model.Policy{GoneAfter: r.GoneAfter, Liveness: r.liveness})
	for _, home := range homes {
		if h := &r.homes[home.ID]; due(h.groups) {
			for _, c := range circle.Plan(home.ID, h.groups).Changes {
				r.carryOut(c)
			}
		}
	}
}
