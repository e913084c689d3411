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

// diskState is what is known of the data disk, in memory.
type diskState struct {
	// With absent there is no session. The other two a session outlasts.
	absent, stalled, full atomic.Pointer[disk.Problem]
	needed                atomic.Int64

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

// waitFor records why there is no session, or with nil that one is starting.
func (a *Agent) waitFor(p *disk.Problem) {
	var problem, answer error
	if p != nil {
		problem, answer = p, wire.Unavailable.Errorf("%v", p)
	}
	a.sessions.mu.Lock()
	a.sessions.absence = answer
	a.sessions.mu.Unlock()
	a.noteDisk(&a.disk.absent, problem)
}

// noteDisk records a problem, or its end, and logs each change of state once.
func (a *Agent) noteDisk(slot *atomic.Pointer[disk.Problem], err error) {
	p, _ := errors.AsType[*disk.Problem](err)
	switch old := slot.Swap(p); {
	case p != nil && (old == nil || old.State != p.State):
		a.log.Warn().Str("disk", string(p.State)).Msg(p.Message)
	case p == nil && old != nil && a.disk.problem() == nil:
		a.log.Info().Msg("the buffer disk is ready")
	}
}
