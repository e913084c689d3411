package depot

import (
	"io"
	"os"

	"golang.org/x/sync/semaphore"
)

// maxSpooled bounds the bytes in temporary files.
const maxSpooled = 1 << 30

// spool takes an upload in whole before the bucket is called. S3 ends a request
// that is idle for 20 seconds, and a gateway that yields to its household pauses
// for longer. From a file, a request that fails can also be repeated.
type spool struct{ room *semaphore.Weighted }

func newSpool() *spool { return &spool{semaphore.NewWeighted(maxSpooled)} }

// hold returns the same content from a temporary file, until release is called.
// Without room or a temporary folder it returns content itself, which works as
// long as the sender keeps up.
func (s *spool) hold(content io.Reader, size int64) (held io.Reader, release func(), err error) {
	_, isLocal := content.(io.Seeker)
	if isLocal || !s.room.TryAcquire(size) {
		return content, func() {}, nil
	}
	file, err := os.CreateTemp("", "porch-depot-*")
	if err != nil {
		s.room.Release(size)
		return content, func() {}, nil //nolint:nilerr // the content is unread, and can be passed on
	}
	_ = os.Remove(file.Name()) // so that a crash leaves nothing
	release = func() {
		_ = file.Close()
		s.room.Release(size)
	}
	if _, err := io.CopyN(file, content, size); err != nil {
		release()
		return nil, nil, err
	}
	return io.NewSectionReader(file, 0, size), release, nil
}
