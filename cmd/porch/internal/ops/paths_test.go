package ops

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/companion/scenetest"
)

func TestALiteralTildeIsTheHomeFolder(t *testing.T) {
	t.Parallel()
	home, err := os.UserHomeDir()
	scenetest.Must(t, err)
	for typed, want := range map[string]string{
		"~":              filepath.Clean(home),
		"~/restored":     filepath.Join(home, "restored"),
		`~\restored\old`: filepath.Join(home, "restored", "old"),
		"~$letter.docx":  "~$letter.docx",
		"./~":            "./~",
		"a/~/b":          "a/~/b",
		"":               "",
	} {
		if got := ExpandHome(typed); got != want {
			t.Errorf("%q became %q, not %q", typed, got, want)
		}
	}
}
