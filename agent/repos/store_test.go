package repos

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/disperse"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
	"github.com/porch-backup/porch/lan/restic"
)

var configFile = restic.File{Type: restic.Config}

func (r *rig) refused(code wire.Code, what string, err error) {
	r.t.Helper()
	if !errors.Is(err, code) {
		r.t.Errorf("%s: got %v, want %v", what, err, code)
	}
}

func errOf[T any](_ T, err error) error { return err }

func TestTheOwnersConfigAndKeyOutrankAnIntruders(t *testing.T) {
	r := newRig(t, buffer.MinSize)
	r.check(errors.Join(r.save(restic.Keys, "owner"), r.save(restic.Config, "owner"), r.save(restic.Config, "owner")))
	r.refused(wire.Forbidden, "a second config", r.save(restic.Config, "intruder"))

	r.check(errors.Join(r.Delete(t.Context(), configFile), r.Delete(t.Context(), fileOf(restic.Keys, "owner"))))
	r.refused(wire.NotFound, "a deleted config", errOf(r.load(configFile)))
	r.check(r.save(restic.Config, "intruder"))
	for i := range 25 {
		r.check(r.save(restic.Keys, fmt.Sprint(i)))
	}
	must(r.vaults.Undelete("", 0))
	if config, keys := must(r.load(configFile)), must(r.names(restic.Keys)); config != "owner" || keys[0] != fileOf(restic.Keys, "owner").Hash {
		t.Errorf("the config is the %s's, and the first key %s", config, keys[0])
	}

	// After `restic migrate` it is the other way round, which only the owner can know.
	if warnings := must(r.Grant(t.Context(), Request{Repository: "repo"})).Warnings; !strings.Contains(fmt.Sprint(warnings), "--newer-config") {
		t.Errorf("the warnings are %q", warnings)
	}
	r.check(r.UseNewerConfig(t.Context(), "repo"))
	r.refused(wire.NotFound, "giving up the last config", r.UseNewerConfig(t.Context(), "repo"))
	if config := must(r.load(configFile)); config != "intruder" {
		t.Errorf("the newer config is %q", config)
	}
}

func TestDoubtNeverPassesForMissingAndStopsPruning(t *testing.T) {
	r := newRig(t, buffer.MinSize)
	r.check(errors.Join(r.save(restic.Snapshots, "old"), r.save(restic.Data, "pack")))
	old, unknown := fileOf(restic.Snapshots, "old"), fileOf(restic.Data, "unknown")

	for _, r.certainty = range []disperse.Certainty{{Partial: true, Blind: true}, {Ready: true, Partial: true, Blind: true}} {
		r.refused(wire.Unavailable, "a listing", errOf(r.names(restic.Index)))
		r.refused(wire.Unavailable, "an unknown pack", errOf(r.Stat(t.Context(), unknown)))
		r.refused(wire.Unavailable, "an unknown config", errOf(r.Stat(t.Context(), configFile)))
		r.refused(wire.Unavailable, "a new config", r.save(restic.Config, "new"))
		r.refused(wire.Unavailable, "a deletion", r.Delete(t.Context(), old))
		r.check(errors.Join(errOf(r.load(old)), r.save(restic.Locks, "lock"), r.Delete(t.Context(), fileOf(restic.Locks, "lock"))))
	}

	// Gaps in other vaults, and among what was deleted, are no concern of this one.
	r.certainty.Blind = false
	r.fragment("laptop", fileOf(restic.Snapshots, "a"), false)
	r.fragment(r.vault, fileOf(restic.Snapshots, "forgotten"), true)
	r.refused(wire.NotFound, "an unknown config", errOf(r.Stat(t.Context(), configFile)))
	r.check(errors.Join(errOf(r.names(restic.Snapshots)), r.Delete(t.Context(), unknown)))

	r.fragment(r.vault, unknown, false)
	if packs := must(r.names(restic.Data)); !slices.Contains(packs, unknown.Hash) {
		t.Errorf("a pack with too few blocks is missing from %s", packs)
	}
	r.refused(wire.Unavailable, "reading it", errOf(r.load(unknown)))
	r.refused(wire.Unavailable, "a deletion", r.Delete(t.Context(), old))

	r.fragment(r.vault, fileOf(restic.Snapshots, "newest"), false)
	r.refused(wire.Unavailable, "the snapshots", errOf(r.names(restic.Snapshots)))
	grant := must(r.Grant(t.Context(), Request{Repository: "repo", Incomplete: true}))
	r.store = r.storeOf(grant.Credential)
	if known := must(r.names(restic.Snapshots)); !slices.Equal(known, []archive.Hash{old.Hash}) || !grant.Credential.AppendOnly {
		t.Errorf("%+v sees %s", grant.Credential, known)
	}
}

func TestRotIsNeverServedTwiceAndAnUploadMendsIt(t *testing.T) {
	r := newRig(t, buffer.MinSize)
	pack := fileOf(restic.Data, "pack")
	readAt := func(offset int64) error { return r.Read(t.Context(), pack, offset, func(io.ReaderAt) {}) }
	r.check(errors.Join(r.save(restic.Data, "pack"), readAt(1)))
	r.rot()
	r.check(readAt(2)) // in a run of reads the pack is not hashed again
	r.refused(wire.NotFound, "the retry, of the only copy", readAt(2))
	if packs := must(r.names(restic.Data)); len(packs) > 0 {
		t.Error("the lost pack is still listed")
	}
	r.check(r.save(restic.Data, "pack"))
	r.rot()
	if r.check(r.save(restic.Data, "pack")); must(r.load(pack)) != "pack" {
		t.Error("the repeated upload left the rot")
	}
}

func TestAPackThatRotsOnItsWayOutIsNotListed(t *testing.T) {
	r := newRig(t, buffer.MinSize)
	r.check(r.save(restic.Data, "pack"))
	b := r.vaults.Buffer
	r.check(b.ChangeEachArchive(b.EachArchive, func(a *buffer.Archive) {
		a.Placements = []buffer.Placement{{Group: 1, K: 2, N: 3, Placed: 1}}
	}))
	r.rot()
	r.check(b.EachArchive(func(a buffer.Archive) error { return b.CheckArchive(a.ID) }))
	if packs := must(r.names(restic.Data)); len(packs) > 0 {
		t.Error("the lost pack is still listed")
	}
}

func TestLocksAreBoundedAndTakeNoRoom(t *testing.T) {
	r := newRig(t, buffer.MinSize)
	for i := range maxLocks + 1 {
		r.check(r.save(restic.Locks, fmt.Sprint(i)))
	}
	r.refused(wire.NotFound, "the oldest lock", errOf(r.load(fileOf(restic.Locks, "0"))))
	r.refused(wire.TooLarge, "a large lock", r.save(restic.Locks, strings.Repeat("x", maxLockSize+1)))
	r.refused(wire.Invalid, "a wrong name", r.Save(t.Context(), fileOf(restic.Locks, "a"), 1, strings.NewReader("b")))
	r.check(r.Delete(t.Context(), fileOf(restic.Locks, "1")))
	if locks, b := must(r.names(restic.Locks)), r.vaults.Buffer; len(locks) != maxLocks-1 || b.Usage().Used != 0 || len(b.Vaults()) != 0 {
		t.Errorf("%d locks take %d bytes of the vaults %v", len(locks), b.Usage().Used, b.Vaults())
	}
	if r.store = r.storeOf(Credential{Repository: "rep"}); len(must(r.names(restic.Locks))) > 0 {
		t.Error("another repository sees the locks")
	}
}

func TestAPackMayPassAQuarterOfTheBufferOnlyIfItsBlocksDoNot(t *testing.T) {
	r := newRig(t, 8<<20)
	r.refused(wire.Full, "as one block", r.save(restic.Data, strings.Repeat("x", 5<<19)))
	r.vaults.Outlook = func() lan.Status { return lan.Status{K: 2, N: 3} }
	r.check(r.save(restic.Data, strings.Repeat("x", 5<<19)))
	r.refused(wire.Full, "too large to gather", r.save(restic.Data, strings.Repeat("x", 3<<20)))
}

func TestKeysAreBounded(t *testing.T) {
	r := newRig(t, buffer.MinSize)
	for i := range maxKeys {
		r.check(r.save(restic.Keys, fmt.Sprint(i)))
	}
	r.refused(wire.Forbidden, "one key too many", r.save(restic.Keys, "last"))
}
