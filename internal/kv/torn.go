package kv

import (
	"os"
	"path/filepath"
	"runtime/debug"

	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"
)

// removeTornFiles clears away what a power cut leaves and badger cannot open. If it needed
// one of those files, it then says so with an error instead of a panic.
func removeTornFiles(dir string) {
	entries, _ := os.ReadDir(dir) // badger reports a folder that cannot be read
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		info, err := entry.Info()
		if err != nil {
			continue
		}
		ext := filepath.Ext(path)
		mapped := ext == ".mem" || ext == ".vlog" || ext == ".sst"
		switch {
		case mapped && info.Size() == 0:
			_ = os.Remove(path)
		case ext == ".sst" && torn(path):
			// Only the latest is kept, for whoever would look into it.
			_ = os.Rename(path, filepath.Join(dir, "TORN"))
		}
	}
}

// torn tries a table here, since badger opens it in a goroutine of its own,
// where the panic that a torn one causes cannot be caught.
func torn(path string) (bad bool) {
	file, err := z.OpenMmapFile(path, os.O_RDONLY, 0)
	if err != nil {
		return false // which says nothing about the content
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		bad = recover() != nil || bad
		_ = z.Munmap(file.Data)
		_ = file.Fd.Close()
	}()
	_, err = table.OpenTable(file, table.Options{ChkMode: options.OnTableRead})
	return err != nil
}
