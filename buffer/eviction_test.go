package buffer

import (
	"errors"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
)

func TestAnArchiveIsNotEvictedWhileThatIsPrevented(t *testing.T) {
	r := newRig(t)
	id, err := r.put(archive.Data, 900<<10)
	r.must(err)
	r.place(id, 3)
	need := Need{Use: Gathering, Size: MinSize - 500<<10}
	allow := r.PreventEviction(id)
	if _, err := r.Reserve(t.Context(), need); !errors.Is(err, ErrFull) || r.archive(id).Use != Cached {
		t.Fatalf("got %v, and the archive is %+v", err, r.archive(id))
	}
	allow()
	if _, err := r.Reserve(t.Context(), need); err != nil || r.archive(id).Use != Absent {
		t.Fatalf("afterwards got %v, and the archive is %+v", err, r.archive(id))
	}
}
