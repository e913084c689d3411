package offsite_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/check"
	"github.com/porch-backup/porch/companion/internal/offsite"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/vault/vaulttest"
	"github.com/porch-backup/porch/internal/archive"
)

func TestLittleOfAPackIsProvedByItsRanges(t *testing.T) {
	t.Parallel()
	s := scenetest.New(t)
	s.Store.ArchiveSize = 16 << 20
	keys := make([]byte, pack.HeaderSize)
	scenetest.Must(t, s.Store.Put(t.Context(), archive.NameOf(archive.Keys, keys), keys))
	s.Write("video", scenetest.Random(1, 8<<20))
	s.Backup()
	sendAll(s)
	held := func(a archive.Info) []byte {
		live := s.Store.Live()
		return live[slices.IndexFunc(live, func(other *vaulttest.Archive) bool { return other.Name == a.Name })].Content
	}
	// try checks against holders whose ranges pass through fault, and whose whole packs fail with lost.
	try := func(fault func(offset int64, p []byte) error, lost error) (offsite.Result, error) {
		whole := func(_ context.Context, a archive.Info) ([]byte, error) {
			if a.Name.Kind == archive.Data {
				return held(a), lost
			}
			return held(a), nil
		}
		part := func(_ context.Context, a archive.Info, offset int64, p []byte) error {
			copy(p, held(a)[offset:])
			return fault(offset, p)
		}
		return offsite.Run(t.Context(), s.Open(), whole, part, new(check.Progress))
	}
	asleep := errors.New("asleep")
	refuseFrames := func(offset int64, _ []byte) error {
		if offset > 0 {
			return asleep
		}
		return nil
	}

	r, err := try(func(int64, []byte) error { return nil }, offsite.ErrLost)
	if err != nil || len(r.Problems) > 0 || r.Files != 1 || r.BytesFetched < r.Bytes || r.BytesFetched > r.Bytes+1<<20 {
		t.Errorf("by ranges: %+v, %v", r, err)
	}
	r, err = try(refuseFrames, nil)
	if err != nil || len(r.Problems) > 0 || r.Files != 1 || r.BytesFetched < 8<<20 {
		t.Errorf("with ranges refused: %+v, %v", r, err)
	}
	r, err = try(refuseFrames, offsite.ErrLost)
	if err != nil || !strings.Contains(fmt.Sprint(r.Problems), "lost offsite") {
		t.Errorf("with the pack lost: %+v, %v", r, err)
	}
	if r, err = try(refuseFrames, asleep); !errors.Is(err, asleep) || len(r.Problems) > 0 {
		t.Errorf("with its holders asleep: %+v, %v", r, err)
	}
	r, err = try(func(_ int64, p []byte) error {
		p[len(p)-1] ^= 1
		return nil
	}, nil)
	if err != nil || !strings.Contains(fmt.Sprint(r.Problems), "cannot restore") {
		t.Errorf("with wrong ranges: %+v, %v", r, err)
	}
	if read := s.Store.Live(archive.Data)[0].Read; read > 0 {
		t.Errorf("%d bytes of the gateway's copy were read", read)
	}
}
