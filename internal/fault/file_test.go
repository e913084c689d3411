package fault

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// badByte is a World in which one byte of every file cannot be read.
type badByte struct {
	World
	at int64
}

func (b badByte) CheckRead(_ *os.File, offset int64, length int) error {
	if offset <= b.at && b.at < offset+int64(length) {
		return syscall.EIO
	}
	return nil
}

func TestOnlyAWorldStandsBetweenAFileAndItsReader(t *testing.T) {
	path := filepath.Join(t.TempDir(), "block")
	if err := os.WriteFile(path, []byte("0123456789"), 0o600); err != nil {
		t.Fatal(err)
	}
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	if Reads(f) != Source(f) {
		t.Error("without a World, the file is wrapped")
	}

	Install(badByte{at: 5})
	defer Install(nil)
	source := Reads(f)
	four := make([]byte, 4)
	if _, err := io.ReadFull(source, four); err != nil || string(four) != "0123" {
		t.Errorf("before the bad byte: %q, %v", four, err)
	}
	if _, err := source.Read(four); !errors.Is(err, syscall.EIO) {
		t.Errorf("across the bad byte: %v", err)
	}
	if _, err := source.ReadAt(four, 6); err != nil || string(four) != "6789" {
		t.Errorf("after the bad byte: %q, %v", four, err)
	}
}
