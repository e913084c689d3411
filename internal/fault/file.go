package fault

import (
	"io"
	"io/fs"
	"os"
)

// ReadFaults is a World in which reads can fail.
type ReadFaults interface {
	// CheckRead comes before each read of length bytes at an offset, and can refuse it.
	CheckRead(f *os.File, offset int64, length int) error
}

// Source is the reading side of an open file.
type Source interface {
	io.Reader
	io.ReaderAt
}

// Reads returns what to read an archive's or a block's file through. Without a World
// that has ReadFaults, that is the file itself.
func Reads(f *os.File) Source {
	if faults, ok := world.(ReadFaults); ok {
		return faultyFile{f, faults}
	}
	return f
}

type faultyFile struct {
	file   *os.File
	faults ReadFaults
}

func (f faultyFile) Read(p []byte) (int, error) {
	offset, err := f.file.Seek(0, io.SeekCurrent)
	if err != nil {
		return 0, err
	}
	if err := f.check(offset, len(p)); err != nil {
		return 0, err
	}
	return f.file.Read(p)
}

func (f faultyFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := f.check(offset, len(p)); err != nil {
		return 0, err
	}
	return f.file.ReadAt(p, offset)
}

func (f faultyFile) check(offset int64, length int) error {
	if err := f.faults.CheckRead(f.file, offset, length); err != nil {
		return &fs.PathError{Op: "read", Path: f.file.Name(), Err: err}
	}
	return nil
}
