//go:build !linux

package disk

import (
	"errors"
	"io/fs"
	"os"
)

func allocate(*os.File, int64) error { return errors.ErrUnsupported }

func allocated(info fs.FileInfo) int64 { return info.Size() }

// Preallocate reports that it cannot give a sparse file its blocks.
func Preallocate(string) bool { return false }
