package disk

import (
	"errors"
	"io/fs"
	"path/filepath"
	"testing"
)

func TestSpace(t *testing.T) {
	dir := t.TempDir()
	if free, total, err := Space(dir); err != nil || free <= 0 || free > total {
		t.Errorf("got %d free of %d, %v", free, total, err)
	}
	if _, _, err := Space(filepath.Join(dir, "missing")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing folder gave %v", err)
	}
}
