//go:build unix

package control

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
)

// Lock claims a folder until the result is closed or the process ends. It
// writes nothing, and leaves nothing for a person to remove.
func Lock(dir string) (io.Closer, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		_ = f.Close()
		return nil, fmt.Errorf("%s is in use by a Porch that is already running", dir)
	}
	// Any other failure is a file system without locks, which is no reason to stop.
	return f, nil
}
