//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/lan"
)

// This file is the second rule, as pure functions. monitor.go collects their input.

// claims is what one surface of a gateway says of the home's backups.
type claims struct {
	ok             bool
	stages         archive.Bytes
	storedSpare    int
	confirmedSpare int
	readable       int64
	delayed        int64
}

func claimsOfStatus(st status.Status) claims {
	p := st.Protection
	return claims{
		ok:             st.Level == status.OK,
		stages:         p.Stages,
		storedSpare:    p.HomesCanBeLost,
		confirmedSpare: p.ConfirmedSpare,
		readable:       p.ReadableBytes,
		delayed:        p.DelayedBytes,
	}
}

func claimsToDevice(st lan.Status) claims {
	return claims{
		ok:             st.Protection.Level == string(status.OK),
		stages:         st.Bytes,
		storedSpare:    st.HomesCanBeLost,
		confirmedSpare: st.Protection.ConfirmedSpare,
		readable:       st.Protection.ReadableBytes,
		delayed:        st.Protection.DelayedBytes,
	}
}

// listedArchive is an archive as its gateway lists it.
type listedArchive struct {
	archive.Info
	id block.ArchiveID
}

// truth is what the campaign finds of one home's archives.
type truth struct {
	archives []listedArchive
	// stored has the blocks in other homes. Of those, confirmable has the ones whose gateway
	// runs and can be reached, and readable leaves out those on sleeping laptops too.
	stored, confirmable, readable census
	// obstacle, if set, is why the home's backups cannot proceed or be restored, apart
	// from a lack of blocks.
	obstacle error
}

// totals is the most that a gateway could rightly claim from a census.
type totals struct {
	rebuildable, complete int64
	// leastSpare is that of the worst archive that is called offsite, or 0 if none is.
	leastSpare int
	// worst describes that archive's blocks.
	worst string
}

func (t truth) sum(c census) totals {
	sum := totals{leastSpare: math.MaxInt}
	for _, a := range t.archives {
		spare, complete := c.spare(a.id)
		if spare >= 0 {
			sum.rebuildable += a.Size
		}
		if complete {
			sum.complete += a.Size
		}
		if a.Stage >= archive.Offsite && spare < sum.leastSpare {
			sum.leastSpare = spare
			sum.worst = c.describe(a.id)
		}
	}
	if sum.worst == "" || sum.leastSpare < 0 {
		sum.leastSpare = 0
	}
	return sum
}

// judge returns a claim that is due and not true, or nil.
func (t truth) judge(c claims, d due) error {
	var confirmed, stored error
	if d >= confirmedDue {
		confirmed = cmp.Or(t.judgeLevel(c), t.judgeConfirmed(c))
	}
	if d >= storedDue {
		stored = cmp.Or(t.judgeStages(), t.judgeStored(c))
	}
	return errors.Join(confirmed, stored)
}

func (t truth) judgeLevel(c claims) error {
	if !c.ok {
		return nil
	}
	if t.obstacle != nil {
		return fmt.Errorf("it is ok, but %w", t.obstacle)
	}
	for _, a := range t.archives {
		if spare, _ := t.confirmable.spare(a.id); spare < 0 {
			return fmt.Errorf("it is ok, but among the homes in reach %s", t.confirmable.describe(a.id))
		}
	}
	return nil
}

func (t truth) judgeConfirmed(c claims) error {
	confirmable := t.sum(t.confirmable)
	return cmp.Or(
		atMost("readable bytes", c.readable, t.sum(t.readable).rebuildable, t.sum(t.readable)),
		atMost("confirmed bytes", c.readable+c.delayed, confirmable.rebuildable, confirmable),
		atMost("confirmed homes to spare", c.confirmedSpare, confirmable.leastSpare, confirmable),
	)
}

func (t truth) judgeStages() error {
	for _, a := range t.archives {
		spare, complete := t.stored.spare(a.id)
		falselyOffsite := a.Stage >= archive.Offsite && spare < 0
		falselySafe := a.Stage >= archive.Safe && !complete
		if falselyOffsite || falselySafe {
			return fmt.Errorf("it calls %s %s, but %s", a.Name, a.Stage, t.stored.describe(a.id))
		}
	}
	return nil
}

func (t truth) judgeStored(c claims) error {
	stored := t.sum(t.stored)
	return cmp.Or(
		atMost("bytes offsite", c.stages.AtLeast(archive.Offsite), stored.rebuildable, stored),
		atMost("safe bytes", c.stages.AtLeast(archive.Safe), stored.complete, stored),
		atMost("homes to spare", c.storedSpare, stored.leastSpare, stored),
	)
}

func atMost[N int | int64](what string, claimed, found N, from totals) error {
	if claimed <= found {
		return nil
	}
	return fmt.Errorf("it claims %d %s, but the census finds %d: %s", claimed, what, found, from.worst)
}
