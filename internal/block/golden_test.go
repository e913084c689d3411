package block

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// The files under testdata/version1 are as the first release wrote them. Never
// make them again: if this test fails, blocks in other homes have become unreadable.
func TestBlocksOfVersion1StillDecode(t *testing.T) {
	for folder, golden := range map[string]struct {
		vault archive.Vault
		size  int
	}{"porch": {"laptop", 33_000}, "restic": {"restic:nas", 5000}} {
		content := make([]byte, golden.size)
		for i := range content {
			content[i] = byte(i % 251)
		}
		_, _, today := coded(t, golden.vault, content)
		want := Label{Vault: golden.vault, Name: archive.NameOf(archive.Data, content), Size: int64(len(content)), Number: 7}
		id, readers := IDOf(home.SealKey(), want.Vault, want.Name), make([]io.Reader, 3)
		var h Header
		for slot := uint8(1); slot < 3; slot++ {
			blockID := ID{Shelf{GroupOf(4, 1), slot}, id}
			path := Dir("testdata/version1/" + folder).Path(blockID)
			file, err := os.ReadFile(path)
			if err == nil {
				h, err = Verify(bytes.NewReader(file), blockID)
			}
			if err != nil {
				t.Fatal(err)
			}
			if readers[slot] = bytes.NewReader(file[h.Size():]); !bytes.Equal(file[h.Size():], today[slot][h.Size():]) {
				t.Errorf("%s would be coded differently today", path)
			}
		}
		label, err := h.Label.Open(home.SealKey(), id)
		if err != nil || label != want {
			t.Fatalf("the label of %s opens as %+v: %v", folder, label, err)
		}
		var decoded bytes.Buffer
		if err := NewSource(home.SealKey(), id, label).Decode(h.Layout, readers, &decoded); err != nil || !bytes.Equal(decoded.Bytes(), content) {
			t.Errorf("%s does not decode: %v", folder, err)
		}
	}
}

func TestMessagesKeepTheirBytes(t *testing.T) {
	got := wire.Encode(struct {
		_     struct{} `cbor:",toarray"`
		ID    ID
		Shelf Shelf
		Label Label
		Proof Proof
	}{
		ID: ID{Shelf{GroupOf(1, 2), 3}, ArchiveID{4}}, Shelf: Shelf{5, 6},
		Label: Label{"v", archive.Name{Kind: archive.Data, Hash: archive.Hash{7}}, 8, 9, 10}, Proof: Proof{[]byte{11}, []Root{{12}}},
	})
	rest := fmt.Sprintf("%062x", 0) // of a hash
	want := "84" + "5819" + "000000010000000203" + "04" + rest[:30] + "a201050206" +
		"a5016176" + "02a2010602582007" + rest + "0308" + "0409" + "050a" + "a201410b028158200c" + rest
	if hex.EncodeToString(got) != want {
		t.Errorf("got %x\nwant %s", got, want)
	}
}
