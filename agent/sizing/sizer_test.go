package sizing

import (
	"encoding/hex"
	"testing"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
)

func TestADamagedHistoryIsLearntAgain(t *testing.T) {
	b, err := buffer.Open(buffer.Config{Dir: t.TempDir(), Size: buffer.MinSize})
	if err != nil {
		t.Fatal(err)
	}
	defer b.Close()
	if err := kv.Table[string](historyTable).Store(b.Index(), nil, "rot"); err != nil {
		t.Fatal(err)
	}
	if s, err := New(b, true); err != nil || s.history != (history{}) {
		t.Errorf("got %+v, %v", s, err)
	}
}

// These bytes are as the first release wrote them, and are never to be made again.
func TestAHistoryOfVersion1IsRead(t *testing.T) {
	stored, _ := hex.DecodeString("a701f93c0002f9400003f9420004f9440005f9450006f9460007f5")
	if got, err := wire.Decode[history](stored); err != nil || got != (history{1, 2, 3, 4, 5, 6, true}) {
		t.Errorf("got %+v, %v", got, err)
	}
}
