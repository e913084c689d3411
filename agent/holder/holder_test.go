package holder_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/peer"
)

// pair returns a holder, and a stand-in for the one home that it holds for.
func pair(t testing.TB, flags ...string) (*lab.Home, *lab.StandIn) {
	c := lab.NewCircle(t, lab.Spec{Homes: 2, InProcess: true, Flags: flags})
	return c.Host, lab.StandInFor(c.Homes[0], c.Host)
}

func fetch(t *testing.T, from http.RoundTripper, id block.ID) error {
	header, content, err := peer.Get(t.Context(), from, id, 0, 0)
	if err != nil {
		return err
	}
	defer content.Close()
	_, err = block.Verify(io.MultiReader(bytes.NewReader(header.Bytes()), content), id)
	return err
}

func named(id block.ID) peer.Blocks {
	return peer.Blocks{Shelf: id.Shelf, Archives: []block.ArchiveID{id.Archive}}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refused(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func TestNotEvenItsOwnerCanOverwriteABlock(t *testing.T) {
	t.Parallel()
	_, owner := pair(t)
	header, content := owner.Block(1000)
	header.Archive = owner.Held.Archive
	header.Sign(owner.Signer)
	must(t, peer.Put(t.Context(), owner, header, 0, content))
	got, body, err := peer.Get(t.Context(), owner, header.ID(), 0, 0)
	must(t, err)
	defer body.Close()
	if got.Root() != owner.Held.Root() {
		t.Error("the block was replaced")
	}
	header, _ = owner.Block(1000)
	refused(t, "content that is not the descriptor's", peer.Put(t.Context(), owner, header, 0, bytes.NewReader(make([]byte, header.Layout.BlockSize))), wire.Invalid)
}

func TestAMemberHasNoPowerOverAnotherHomesBlocks(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true, Flags: []string{"--redundancy", "1/2"}})
	owner, ctx := lab.StandInFor(c.Homes[0], c.Host), t.Context()
	late := c.Add()
	c.Host.Await("it knows the late home", func(s status.Status) bool {
		return slices.ContainsFunc(s.Circle.Members, func(m status.Home) bool { return m.Name == late.Name })
	})
	c.Homes[1].Stop()
	late.Stop()
	fellow, outsider, id := c.Host.Reach(t, c.Homes[1].Signer()), c.Host.Reach(t, late.Signer()), owner.Held.ID()

	// Another holder of the group may read, since it may have to repair.
	must(t, fetch(t, fellow, id))
	news, err := peer.CallNews.Do(ctx, fellow, peer.Follow{Shelf: id.Shelf})
	if must(t, err); len(news.Items) != 1 || news.Items[0].Label != nil {
		t.Errorf("another holder gets the news %+v", news)
	}
	refused(t, "reading from outside the group", fetch(t, outsider, id), wire.Stranger)
	_, err = peer.CallNews.Do(ctx, outsider, peer.Follow{Shelf: id.Shelf})
	refused(t, "listing from outside the group", err, wire.Stranger)
	for _, member := range []http.RoundTripper{fellow, outsider} {
		_, err := peer.CallMark.Do(ctx, member, peer.Mark{Blocks: named(id), Trash: true})
		refused(t, "deleting", err, wire.Forbidden)
		header, content := owner.Block(1000)
		refused(t, "storing at the owner's cost", peer.Put(ctx, member, header, 0, content), wire.Forbidden)
	}
}

func TestARemovedHomeCanFetchItsBlocksButNotReviveThem(t *testing.T) {
	t.Parallel()
	holder, owner := pair(t)
	id, ctx := owner.Held.ID(), t.Context()
	_, err := peer.CallMark.Do(ctx, owner, peer.Mark{Blocks: named(id), Trash: true})
	must(t, err)
	lab.Command(holder, agent.CallRemove, id.Shelf.Group.Owner())
	holder.Await("the home is out", func(s status.Status) bool { return s.Circle.Homes == 0 })
	lab.Eventually(t, func() error {
		_, err := peer.CallMark.Do(ctx, owner, peer.Mark{Blocks: peer.Blocks{Shelf: id.Shelf}})
		return lab.Unless(errors.Is(err, wire.Replaced), "taking out of the trash gives %v", err)
	})
	_, err = peer.CallOffer.Do(ctx, owner, peer.Offer{Header: owner.Held.Bytes()})
	refused(t, "offering it again", err, wire.Replaced)
	must(t, fetch(t, owner, id))
}

func TestTinyBlocksCannotUseUpInodesOrIndex(t *testing.T) {
	t.Parallel()
	_, owner := pair(t, "--offer", "320KiB")
	for stored := 1; ; stored++ {
		header, content := owner.Block(64)
		if err := peer.Put(t.Context(), owner, header, 0, content); err != nil {
			if !errors.Is(err, wire.Full) || !strings.Contains(err.Error(), "21 blocks") || stored != 21 {
				t.Errorf("after %d blocks: %v", stored, err)
			}
			return
		}
		// The trash makes no room.
		_, err := peer.CallMark.Do(t.Context(), owner, peer.Mark{Blocks: named(header.ID()), Trash: true})
		must(t, err)
	}
}

func TestMadeUpBlocksCannotFillTheIndex(t *testing.T) {
	t.Parallel()
	holder, owner := pair(t)
	for page := range 20 {
		blocks := peer.Blocks{Shelf: owner.Held.ID().Shelf}
		for i := range peer.PageSize {
			blocks.Archives = append(blocks.Archives, block.ArchiveID{byte(page), byte(i)})
		}
		absent, err := peer.CallMark.Do(t.Context(), owner, peer.Mark{Blocks: blocks})
		if must(t, err); len(absent) != peer.PageSize {
			t.Fatalf("%d of page %d are called absent", len(absent), page)
		}
	}
	if missing := holder.Status().Held.MissingBlocks; missing != 4096 {
		t.Errorf("%d blocks are on record as missing", missing)
	}
	_, err := peer.CallRelease.Do(t.Context(), owner, make([]block.ID, peer.PageSize+1))
	refused(t, "more than a page", err, wire.TooLarge)
}

func TestBrokenTransfersCannotFillTheCache(t *testing.T) {
	t.Parallel()
	holder, owner := pair(t)
	var last block.Header
	for range 10 {
		header, content := owner.Block(100_000)
		body, feed := io.Pipe()
		done := make(chan error)
		go func() { done <- peer.Put(t.Context(), owner, header, 0, body) }()
		_, _ = io.CopyN(feed, content, 50_000)
		lab.Eventually(t, func() error {
			return lab.Unless(lab.Size(filepath.Join(holder.BufferDir, "parts", header.ID().String())) > header.Size(), "nothing has arrived")
		})
		_ = feed.CloseWithError(io.ErrClosedPipe)
		if last = header; <-done == nil {
			t.Fatal("half a block was taken")
		}
	}
	progress, err := peer.CallOffer.Do(t.Context(), owner, peer.Offer{Header: last.Bytes()})
	if parts := len(lab.Files(filepath.Join(holder.BufferDir, "parts"))); err != nil || progress.Have == 0 || parts != 4 {
		t.Errorf("%d parts are kept, and the last has %d bytes: %v", parts, progress.Have, err)
	}
}

func TestAuditsCannotKeepTheDiskBusy(t *testing.T) {
	t.Parallel()
	const size = 16 << 20
	_, owner := pair(t)
	header, content := owner.Block(size)
	must(t, peer.Put(t.Context(), owner, header, 0, content))
	for passed := 0; ; passed++ {
		if _, err := peer.CallAudit.Do(t.Context(), owner, peer.Challenge{Block: header.ID()}); err != nil || passed > 40 {
			if !errors.Is(err, wire.Unavailable) || passed < 31 {
				t.Errorf("after %d audits: %v", passed, err)
			}
			break
		}
	}
	must(t, fetch(t, owner, owner.Held.ID()))
}

func TestOneReadAfterAnotherIsNeverTooMany(t *testing.T) {
	t.Parallel()
	_, owner := pair(t)
	for range 200 {
		must(t, fetch(t, owner, owner.Held.ID()))
	}
}
