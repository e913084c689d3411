package restic

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// restic compares these letter for letter, so they may have no parameters.
const (
	version1 = "application/vnd.x.restic.rest.v1"
	version2 = "application/vnd.x.restic.rest.v2"
)

// read serves HEAD and GET. Only a GET that can be satisfied has a file gathered.
func (s *Server) read(w http.ResponseWriter, r request) error {
	ctx := r.Context()
	header := w.Header()
	return s.retry(ctx, r.operation(r.Method), func() error {
		size, err := r.Store.Stat(ctx, r.file)
		if err != nil {
			return err
		}
		describe := func(length int64) {
			header.Set("Accept-Ranges", "bytes")
			header.Set("Content-Type", "application/octet-stream")
			header.Set("Content-Length", strconv.FormatInt(length, 10))
		}
		if r.Method == http.MethodHead {
			describe(size)
			return nil
		}
		from, end, ranged := parseRange(r.Header.Get("Range"), size)
		if ranged && from >= end {
			header.Set("Content-Range", fmt.Sprintf("bytes */%d", size))
			return wire.Code(http.StatusRequestedRangeNotSatisfiable).Errorf("the file has only %d bytes", size)
		}
		return r.Store.Read(ctx, r.file, from, func(content io.ReaderAt) {
			describe(end - from)
			if ranged {
				header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", from, end-1, size))
				w.WriteHeader(http.StatusPartialContent)
			}
			_, _ = io.Copy(w, io.NewSectionReader(content, from, end-from)) // restic notices a short body
		})
	})
}

// parseRange clips a Range header to a file. As HTTP allows, anything but one
// well-formed range means the whole file.
func parseRange(header string, size int64) (from, end int64, ranged bool) {
	spec, inBytes := strings.CutPrefix(header, "bytes=")
	left, right, dashed := strings.Cut(strings.TrimSpace(spec), "-")
	first, firstErr := strconv.ParseUint(left, 10, 63)
	last, lastErr := strconv.ParseUint(right, 10, 63)
	switch {
	case !inBytes || !dashed:
	case left == "" && lastErr == nil:
		return max(0, size-int64(last)), size, true
	case firstErr == nil && right == "":
		return int64(first), size, true
	case firstErr == nil && lastErr == nil && first <= last:
		return int64(first), min(size-1, int64(last)) + 1, true
	}
	return 0, size, false
}

// list streams, since a router cannot hold the listing of a large repository.
func (s *Server) list(w http.ResponseWriter, r request) error {
	version := version1
	if strings.Contains(r.Header.Get("Accept"), version2) {
		version = version2
	}
	w.Header().Set("Content-Type", version)
	lead := "["
	err := s.retry(r.Context(), r.operation("LIST"), func() error {
		err := r.Store.List(r.Context(), r.file.Type, func(name archive.Hash, size int64) (err error) {
			if version == version2 {
				_, err = fmt.Fprintf(w, `%s{"name":"%s","size":%d}`, lead, name, size)
			} else {
				_, err = fmt.Fprintf(w, `%s"%s"`, lead, name)
			}
			lead = ","
			return err
		})
		if err != nil && lead != "[" {
			panic(http.ErrAbortHandler) // half a listing must not look like a whole one
		}
		return err
	})
	if err == nil {
		fmt.Fprintln(w, strings.TrimSuffix(lead, ",")+"]")
	}
	return err
}
