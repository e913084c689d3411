package vaults

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/disperse"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

type rig struct {
	Vaults
	t         *testing.T
	certainty disperse.Certainty
	stored    byte
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{t: t, certainty: disperse.Certainty{Ready: true}}
	b, err := buffer.Open(buffer.Config{Dir: t.TempDir(), Size: buffer.MinSize})
	r.must(err)
	t.Cleanup(func() { r.must(b.Close()) })
	r.Buffer = b
	r.SealKey = func() identity.SealKey { return identity.SealKey{1} }
	r.Certainty = func() disperse.Certainty { return r.certainty }
	r.Outlook = func() lan.Status { return lan.Status{} }
	r.Refusal = func() error { return nil }
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) put(vault archive.Vault, kind archive.Kind, size int) (archive.Name, error) {
	r.stored++
	content := bytes.Repeat([]byte{r.stored}, size)
	name := archive.NameOf(kind, content)
	return name, r.Put(r.t.Context(), vault, name, int64(size), bytes.NewReader(content))
}

func (r *rig) trash(vault archive.Vault) archive.Name {
	r.t.Helper()
	name, err := r.put(vault, archive.Data, 1000)
	r.must(errors.Join(err, r.Delete(vault, []archive.Name{name})))
	return name
}

func TestAnArchiveIsCalledMissingOnlyIfTheCatalogueIsSure(t *testing.T) {
	r := newRig(t)
	deleted, unknown := r.trash("laptop"), archive.NameOf(archive.Data, nil)
	for _, c := range []struct {
		certainty disperse.Certainty
		name      archive.Name
		want      error
	}{
		{disperse.Certainty{Ready: true}, unknown, wire.NotFound},
		{disperse.Certainty{Ready: true, Partial: true}, unknown, wire.Unavailable},
		{disperse.Certainty{Ready: true, Partial: true}, deleted, wire.NotFound},
		{disperse.Certainty{}, deleted, wire.Unavailable},
	} {
		r.certainty = c.certainty
		if _, err := r.Stat("laptop", c.name); !errors.Is(err, c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestUndeletingOrEmptyingOneVaultLeavesTheOthersAlone(t *testing.T) {
	r := newRig(t)
	for _, vault := range []archive.Vault{"laptop", "desktop", "tablet"} {
		r.trash(vault)
	}
	back, err := r.Undelete("laptop", 0)
	r.must(err)
	gone, _, err := r.Buffer.EmptyTrash("desktop", 0)
	r.must(err)
	left := r.Buffer.Vaults()
	if back.Archives != 1 || gone != 1 || len(left) != 2 || left["laptop"].Archives != 1 || left["tablet"].Trash != 1000 {
		t.Errorf("%+v came back, %d went, and the vaults are %+v", back, gone, left)
	}
}

func TestWrongOrShortContentIsRefusedAndLeavesNothing(t *testing.T) {
	r := newRig(t)
	name := archive.NameOf(archive.Data, []byte("right"))
	for _, content := range []string{"wrong", "rig"} {
		if err := r.Put(t.Context(), "laptop", name, 5, strings.NewReader(content)); !errors.Is(err, wire.Invalid) {
			t.Errorf("%q gives %v", content, err)
		}
	}
	if used := r.Buffer.Usage().Used; used != 0 {
		t.Errorf("%d bytes are used", used)
	}
}

func TestAFullBufferStillTakesAPrunesIndex(t *testing.T) {
	r := newRig(t)
	const size = 256<<10 - 512 // twelve of these are exactly what the floors leave
	for range 12 {
		_, err := r.put("laptop", archive.Data, size)
		r.must(err)
	}
	if _, err := r.put("laptop", archive.Data, 1000); !errors.Is(err, buffer.ErrFull) {
		t.Fatalf("a pack gives %v", err)
	}
	_, err := r.put("laptop", archive.Index, 100_000)
	r.must(err)
}

func TestARefusalNamesTheTrashOnlyIfEmptyingItWouldHelp(t *testing.T) {
	for _, c := range []struct {
		refusal        error
		obstacle       string
		trash          int64
		named, stalled bool
	}{
		{buffer.ErrFull, "", 0, false, false},
		{buffer.ErrFull, "it is in no circle", 10, false, true},
		{buffer.ErrFull, "it is in no circle", 5000, true, true},
		{buffer.ErrDiskFull, "", 5000, true, true},
	} {
		got := explainNoRoom(c.refusal, c.obstacle, buffer.Usage{Trash: c.trash, Limits: buffer.Limits{Archive: 1 << 20}}, 1000)
		named := strings.Contains(got.Error(), "porchd empty-trash")
		if named != c.named || got.Stalled != c.stalled || !errors.Is(got, wire.Unavailable) || !strings.Contains(got.Error(), c.obstacle) {
			t.Errorf("%+v: got %v, stalled %v", c, got, got.Stalled)
		}
	}
}
