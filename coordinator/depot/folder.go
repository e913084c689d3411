package depot

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/atomicfile"
)

// folder keeps each object in a file.
type folder string

// partLife is how long a file may stay unfinished before it counts as left by a crash.
const partLife = 7 * 24 * time.Hour

func (f folder) path(name string) string { return filepath.Join(string(f), filepath.FromSlash(name)) }

// present guards against a folder whose disk is not mounted. That must not pass
// for an empty depot, nor be filled.
func (f folder) present() error {
	if _, err := os.Stat(f.path(markerName)); err != nil {
		return fmt.Errorf("the depot's folder %s is not there; is its disk mounted? (%s)", f, err.Error())
	}
	return nil
}

func (f folder) Put(_ context.Context, name string, content io.Reader, size int64) error {
	if err := f.present(); err != nil && name != markerName {
		return err
	}
	dir := filepath.Dir(f.path(name))
	if err := atomicfile.MkdirAll(dir); err != nil {
		return err
	}
	file, err := os.CreateTemp(dir, ".part-*")
	if err != nil {
		return err
	}
	if _, err = io.CopyN(file, content, size); err == nil {
		err = atomicfile.Commit(file, f.path(name))
	}
	if err != nil {
		_, _ = file.Close(), os.Remove(file.Name())
	}
	return err
}

func (f folder) Get(_ context.Context, name string, offset int64) (io.ReadCloser, error) {
	file, err := os.Open(f.path(name))
	if errors.Is(err, fs.ErrNotExist) && name != markerName {
		if err := f.present(); err != nil {
			return nil, err
		}
	}
	if err != nil {
		return nil, err
	}
	if _, err := file.Seek(offset, io.SeekStart); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func (f folder) Size(_ context.Context, name string) (int64, error) {
	info, err := os.Stat(f.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, f.present()
	} else if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f folder) Delete(_ context.Context, name string) error {
	if err := os.Remove(f.path(name)); !errors.Is(err, fs.ErrNotExist) {
		// A marker of the trash that came back after a power cut would end a live block.
		return errors.Join(err, atomicfile.SyncDir(filepath.Dir(f.path(name))))
	}
	return f.present()
}

func (f folder) List(ctx context.Context, dir, after string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		err := fs.WalkDir(os.DirFS(string(f)), path.Clean(dir), func(name string, entry fs.DirEntry, err error) error {
			var info fs.FileInfo
			switch {
			case err != nil:
			case entry.IsDir() && name < after && !strings.HasPrefix(after, name):
				return fs.SkipDir
			case entry.IsDir() || name <= after:
				return ctx.Err()
			default:
				info, err = entry.Info()
			}
			switch {
			case errors.Is(err, fs.ErrNotExist):
				return f.present()
			case err != nil:
				return err
			case strings.HasPrefix(entry.Name(), ".part-"):
				if time.Since(info.ModTime()) > partLife {
					_ = os.Remove(f.path(name)) // or else the next time
				}
			case !yield(Object{name, info.Size()}, nil):
				return fs.SkipAll
			}
			return nil
		})
		if err != nil {
			yield(Object{}, err)
		}
	}
}
