package backup

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/tree"
	"github.com/porch-backup/porch/internal/wire"
)

// FuzzJournal starts from a note with a good checksum and then any bytes.
// Whatever they are, what is noted after them must be found by the next run.
func FuzzJournal(f *testing.F) {
	entry := &tree.Entry{Name: "new", Type: tree.File, Content: []pack.Blob{{ID: pack.ID{1}, Size: 2}}}
	key := keyOf("old")
	note := entry.Append(key[:])
	f.Add(uint8(journalVersion), note, []byte{})
	f.Add(uint8(journalVersion), note, pack.AppendBytes(nil, wire.Frame(journalVersion, note))[:30])
	f.Add(uint8(journalVersion+1), note, []byte{0x80, 0})
	f.Fuzz(func(t *testing.T, version uint8, note, tail []byte) {
		path := filepath.Join(t.TempDir(), "journal")
		if err := os.WriteFile(path, append(pack.AppendBytes(nil, wire.Frame(version, note)), tail...), 0o600); err != nil {
			t.Fatal(err)
		}
		j := openJournal(path)
		if j.find("old") != nil && version != journalVersion {
			t.Error("a note of another version was believed")
		}
		j.add("new", entry)
		j.close(false)
		j = openJournal(path)
		defer j.close(true)
		if got := j.find("new"); !reflect.DeepEqual(got, entry) {
			t.Errorf("the new note came back as %+v", got)
		}
	})
}
