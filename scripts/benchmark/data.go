//go:build unix

package main

import (
	"bufio"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
)

func noise(seed byte) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{seed}) }

func writeFile(path string, fill func(w *bufio.Writer)) {
	f, err := os.Create(path)
	if errors.Is(err, os.ErrNotExist) {
		check(os.MkdirAll(filepath.Dir(path), 0o755))
		f, err = os.Create(path)
	}
	check(err)
	w := bufio.NewWriter(f)
	fill(w)
	check(errors.Join(w.Flush(), f.Close()))
}

// writeFiles makes incompressible files, a thousand to a folder.
func (b *bench) writeFiles(dir string, from *rand.ChaCha8, count int, size int64) string {
	for i := range count {
		check(b.ctx.Err())
		writeFile(fmt.Sprintf("%s/%04d/file-%07d", dir, i/1000, i), func(w *bufio.Writer) { must(io.CopyN(w, from, size)) })
	}
	return dir
}

// writeMailbox makes 200 MB of messages with attachments. If marked, one in the
// middle has gained the line that a mail reader adds.
func writeMailbox(path string, marked bool) {
	const messages = 5000
	from := noise(1)
	raw := make([]byte, 57)
	writeFile(path, func(w *bufio.Writer) {
		for i := range messages {
			fmt.Fprintf(w, "From sender%d@example.org Thu Jan  1 00:00:00 2026\nSubject: message %d\n", i%50, i)
			if marked && i == messages/2 {
				fmt.Fprintln(w, "Status: RO")
			}
			fmt.Fprintln(w)
			for range 520 {
				must(from.Read(raw))
				fmt.Fprintln(w, base64.StdEncoding.EncodeToString(raw))
			}
		}
	})
}

// writeLarge makes 200 MB of noise, with some short insertions spread over it.
func writeLarge(path string, insertions int) {
	const parts, partSize = 100, 2e6
	from := noise(2)
	writeFile(path, func(w *bufio.Writer) {
		for i := range parts {
			must(io.CopyN(w, from, partSize))
			if i < insertions {
				fmt.Fprintln(w, "an edit")
			}
		}
	})
}
