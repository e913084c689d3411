package agent

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/wake"
	"github.com/porch-backup/porch/internal/wire"
)

const diskIsReady = "the buffer disk is ready"

// diskState is what is known of the data disk, in memory.
type diskState struct {
	// While absent is set there is no session. A session goes on while the disk is stalled or full.
	absent, stalled, full atomic.Pointer[disk.Problem]
	// needed is the least size for the buffer, and free the disk's room when it was last measured.
	needed, free atomic.Int64

	claiming sync.Mutex // held while the markers are read or written
	adopted  wake.Signal
}

func (d *diskState) problem() *disk.Problem {
	return cmp.Or(d.absent.Load(), d.stalled.Load(), d.full.Load())
}

// describe adds the disk to a status that has the buffer's usage.
func (d *diskState) describe(st *status.Status) {
	b := &st.Buffer
	b.Disk, b.Needed = disk.Ready, d.needed.Load()
	if p := d.problem(); p != nil {
		b.Disk, b.Ready = p.State, false
	}
}

// setDiskAbsent records why there is no session, or with nil that one is starting.
func (a *Agent) setDiskAbsent(p *disk.Problem) {
	var problem, answer error
	if p != nil {
		problem = p
		answer = wire.Unavailable.Errorf("%v", p)
	}
	a.sessions.mu.Lock()
	a.sessions.absence = answer
	a.sessions.mu.Unlock()
	a.setDiskProblem(&a.disk.absent, problem)
}

// setDiskProblem records a problem, or its end, and logs each change of state once.
func (a *Agent) setDiskProblem(slot *atomic.Pointer[disk.Problem], err error) {
	p, _ := errors.AsType[*disk.Problem](err)
	old := slot.Swap(p)
	stateChanged := p != nil && (old == nil || old.State != p.State)
	// A disk that is no longer absent has yet to be read, which may fail again.
	ended := p == nil && old != nil && slot != &a.disk.absent
	switch {
	case stateChanged:
		a.log.Warn().Str("disk", string(p.State)).Msg(p.Message)
	case ended && a.disk.problem() == nil:
		a.log.Info().Msg(diskIsReady)
	}
}
