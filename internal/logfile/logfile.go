// Package logfile writes a log that never takes more than a few megabytes, for
// systems that keep none for a background program.
package logfile

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
)

// MaxSize is the most that the log holds, and so does its one predecessor.
const MaxSize = 1 << 20

// Writer appends to the file at Path, and moves a full one to Path + ".old". It
// keeps no file open, so a person may delete the log at any time, on Windows too.
type Writer struct {
	Path string

	mu sync.Mutex
}

// Append adds text to the log. Of more than MaxSize it keeps the end.
func (w *Writer) Append(text []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	text = text[max(0, len(text)-MaxSize):]
	if err := os.MkdirAll(filepath.Dir(w.Path), 0o700); err != nil {
		return err
	}
	flags := os.O_WRONLY | os.O_CREATE | os.O_APPEND
	if info, err := os.Stat(w.Path); err == nil && info.Size()+int64(len(text)) > MaxSize {
		if os.Rename(w.Path, w.Path+".old") != nil {
			// Windows renames no file that a viewer has open.
			flags = os.O_WRONLY | os.O_TRUNC
		}
	}
	f, err := os.OpenFile(w.Path, flags, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(text)
	return errors.Join(err, f.Close())
}

// Write is Append that never fails: a full disk must cost lines of the log, and
// not end the program that writes them.
func (w *Writer) Write(text []byte) (int, error) {
	_ = w.Append(text)
	return len(text), nil
}
