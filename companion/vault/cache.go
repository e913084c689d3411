package vault

import (
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/archive"
)

// cache is a folder of copies of metadata archives, still encrypted. Whatever
// comes out of it is authenticated before use, so it is never synced and its
// failures are only misses. The empty name is a cache that keeps nothing.
type cache string

// tableSuffix marks the table of a pack that no index may cover yet.
const tableSuffix = ".table"

func fileName(name archive.Name) string { return name.Kind.String() + "-" + name.Hash.String() }

func (c cache) path(file string) string {
	if c == "" {
		return ""
	}
	return filepath.Join(string(c), file)
}

func (c cache) get(file string) []byte {
	content, _ := os.ReadFile(c.path(file))
	return content
}

func (c cache) readAt(file string, p []byte, offset int64) error {
	f, err := os.Open(c.path(file))
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.ReadAt(p, offset)
	return err
}

func (c cache) put(file string, content []byte) {
	if c == "" || os.MkdirAll(string(c), 0o700) != nil {
		return
	}
	if err := os.WriteFile(c.path(file), content, 0o600); err != nil {
		c.remove(file)
	}
}

func (c cache) remove(file string) { _ = os.Remove(c.path(file)) }

// trim removes the copies of archives that are gone. It spares recent files,
// which another process may be about to hand over.
func (c cache) trim(live []archive.Info) {
	files, _ := os.ReadDir(string(c))
	keep := make(map[string]bool, len(live))
	for _, a := range live {
		keep[fileName(a.Name)] = true
	}
	for _, f := range files {
		name := f.Name()
		if keep[strings.TrimSuffix(name, filepath.Ext(name))] {
			continue
		}
		info, err := f.Info()
		if err == nil && time.Since(info.ModTime()).Abs() > 24*time.Hour {
			c.remove(name)
		}
	}
}

// Spill keeps most of the index in a scratch file in the cache; see index.Index.Spill.
// Call it before LoadIndex, and release after the last use of the vault.
func (v *Vault) Spill() (release func()) {
	if v.cache == "" || os.MkdirAll(string(v.cache), 0o700) != nil {
		return func() {}
	}
	f, err := os.CreateTemp(string(v.cache), "scratch-")
	if err != nil {
		return func() {}
	}
	_ = os.Remove(f.Name()) // works on Unix only, where a kill then leaves nothing behind
	v.Index.Spill(f)
	return func() { _, _ = f.Close(), os.Remove(f.Name()) }
}
