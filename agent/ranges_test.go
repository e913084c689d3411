package agent_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// storeSafely returns the name and the content of an archive that has reached all its holders.
func storeSafely(c *lab.Client, size int) (archive.Name, []byte) {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	name := archive.NameOf(archive.Data, content)
	c.Must(c.Put(c.Context(), name, bytes.NewReader(content), int64(size)))
	c.Reach(archive.Safe)
	return name, content
}

func expectRange(t *testing.T, c *lab.Client, name archive.Name, content []byte, part lan.Range) {
	t.Helper()
	var got bytes.Buffer
	c.Must(c.GetRange(c.Context(), name, part, &got))
	if !bytes.Equal(got.Bytes(), content[part.Offset:][:part.Length]) {
		t.Fatalf("%+v came back wrong", part)
	}
}

func TestARangeComesFromTheHoldersAndLeavesNothing(t *testing.T) {
	_, owner, laptop := newCircle(t, 4, "--redundancy", "2/3")
	name, content := storeSafely(laptop, 2_000_001)
	expectRange(t, laptop, name, content, lan.Range{Offset: 5, Length: 100_000})
	if received := owner.Status().WAN.ReceivedBlockBytes; received != 0 {
		t.Errorf("%d bytes were fetched of an archive that the gateway has", received)
	}
	dropCopies(t, owner)
	lab.Eventually(t, func() error { return laptop.GetRange(laptop.Context(), name, lan.Range{Length: 1}, io.Discard) })
	for _, part := range []lan.Range{
		{Length: 32}, {Offset: 2_000_000, Length: 1}, {Offset: 16_383, Length: 2, Pace: lan.Unattended}, {Offset: 700_000, Length: 1_300_001}, {Offset: 7},
	} {
		expectRange(t, laptop, name, content, part)
	}
	for _, dir := range []string{"archives", "parts", "temp"} {
		if left := lab.Files(filepath.Join(owner.BufferDir, dir)); len(left) > 0 {
			t.Errorf("%v were left behind", left)
		}
	}
	if err := laptop.GetRange(laptop.Context(), name, lan.Range{Offset: 2_000_000, Length: 2}, io.Discard); !errors.Is(err, wire.Invalid) {
		t.Errorf("a range past the end gives %v", err)
	}
}

func TestARottenRangeIsNeverServedAndIsRebuilt(t *testing.T) {
	c, owner, laptop := newCircle(t, 3, "--redundancy", "1/2")
	name, content := storeSafely(laptop, 300_000)
	part := lan.Range{Offset: 290_000, Length: 10_000, Offsite: true}
	expectRange(t, laptop, name, content, part)

	// The holder that answered has the block's tree in memory, and so sends the rot unawares.
	holders := c.Holders(owner)
	if holders[0].Status().WAN.SentBlockBytes == 0 {
		holders[0], holders[1] = holders[1], holders[0]
	}
	rewriteFiles(t, filepath.Join(holders[0].BufferDir, "blocks"), func(block []byte) { clear(block[len(block)-8000:]) })
	expectRange(t, laptop, name, content, part)
	lab.Eventually(t, func() error {
		mended := slices.ContainsFunc(blocksIn(filepath.Join(holders[0].BufferDir, "blocks")), func(path string) bool {
			block, _ := os.ReadFile(path)
			return len(block) > len(content) && !bytes.HasSuffix(block, make([]byte, 8000))
		})
		return lab.Unless(mended, "the block is not rebuilt")
	})
}

func TestARangeIsRefusedAtOnceWhenTooFewHomesCanGiveIt(t *testing.T) {
	c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3")
	name, content := storeSafely(laptop, 300_000)
	part := lan.Range{Offset: 1000, Length: 50_000, Offsite: true}
	holders := c.Holders(owner)
	holdBack := func(h *lab.Home) { lab.Command(h, agent.CallPause, 0) }
	holdBack(holders[0])
	expectRange(t, laptop, name, content, part)
	holdBack(holders[1])
	if err := laptop.GetRange(laptop.Context(), name, part, io.Discard); !errors.Is(err, lan.ErrOffsiteUnknown) {
		t.Errorf("with one holder of the two needed: %v", err)
	}
}
