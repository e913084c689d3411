package depot

import (
	"context"
	"errors"
	"io"
	"iter"
	"net/url"
	"strings"

	"github.com/porch-backup/porch/internal/settings"
)

// Storage keeps objects by name. Names are lower-case words, digits and dashes,
// parted by slashes. Several coordinators may use one storage at once.
type Storage interface {
	// Put stores exactly size bytes, durably and whole or not at all. It fails if
	// content does.
	Put(ctx context.Context, name string, content io.Reader, size int64) error
	// Get reads an object from offset on. One that is not there is fs.ErrNotExist.
	// The reader returns io.EOF only at the object's true end.
	Get(ctx context.Context, name string, offset int64) (io.ReadCloser, error)
	// Size returns the length of an object, or 0 if it is not there. None is empty.
	Size(ctx context.Context, name string) (int64, error)
	// Delete removes an object, if it is there.
	Delete(ctx context.Context, name string) error
	// List yields, in order, the objects in a folder whose names sort above after.
	// It ends after an error.
	List(ctx context.Context, folder, after string) iter.Seq2[Object, error]
}

// Object is one entry of a list.
type Object struct {
	Name string
	Size int64
}

var errBadPlace = settings.Usagef("depot is neither a folder nor a bucket; write /srv/depot, or s3://HOST[:PORT]/BUCKET[/PREFIX]")

// OpenStorage opens what the settings name. It sends no request.
func OpenStorage(s Settings) (Storage, error) {
	// Other programs write a bucket as s3:HOST/BUCKET, which must not become a folder.
	if !strings.Contains(s.Place, "://") && !strings.HasPrefix(s.Place, "s3:") && !strings.HasPrefix(s.Place, "s3+http:") {
		return folder(s.Place), nil
	}
	u, err := url.Parse(s.Place)
	switch {
	case err != nil || !strings.Contains(s.Place, "://"):
		return nil, errBadPlace
	case u.Scheme == "file" && u.Host == "" && u.Path != "":
		return folder(u.Path), nil
	case u.Scheme == "s3" || u.Scheme == "s3+http":
		return openBucket(u, s)
	}
	return nil, errBadPlace
}

// readAll returns an object, up to limit bytes.
func readAll(ctx context.Context, storage Storage, name string, limit int64) ([]byte, error) {
	r, err := storage.Get(ctx, name, 0)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(r, limit))
	return data, errors.Join(err, r.Close())
}
