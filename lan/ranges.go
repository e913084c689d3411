package lan

import (
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"math"
	"net/http"
	"strconv"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

const rangesPrefix = prefix + "/ranges/"

// Range is a part of an archive, and how to read it.
type Range struct {
	Offset, Length int64
	Pace           Pace
	// Offsite forbids the use of the gateway's own copy.
	Offsite bool
}

// RangeReader is the gateway's way to a part of an archive that it need not have.
type RangeReader interface {
	// ReadRange writes the part to w, or fails with ErrOffsiteUnknown.
	ReadRange(ctx context.Context, vault archive.Vault, name archive.Name, part Range, w io.Writer) error
}

// GetRange writes a part of an archive to w. If the gateway lacks the archive, it fetches
// little more than that part from the other homes, and keeps nothing.
//
// It does not wait for absent homes. ErrOffsiteUnknown, or wire.Unsupported from an old
// gateway, proves nothing about the archive: Get or GetOffsite may still bring it.
func (c *Client) GetRange(ctx context.Context, name archive.Name, part Range, w io.Writer) error {
	vault := hex.EncodeToString([]byte(c.link.Vault))
	return c.download(ctx, w, func(received int64) string {
		path := fmt.Sprintf("%s%s/%s?offset=%d&length=%d&pace=%d", rangesPrefix, vault, name, part.Offset+received, part.Length-received, part.Pace)
		if part.Offsite {
			path += "&offsite=1"
		}
		return path
	})
}

func (s Service) routeRanges(mux *http.ServeMux) {
	if s.Ranges == nil {
		return
	}
	mux.Handle("GET "+rangesPrefix+"{vault}/{kind}/{hash}", wire.Handler(func(w http.ResponseWriter, r *http.Request) error {
		vault, name, err := s.archiveOf(r)
		if err != nil {
			return err
		}
		part, err := parseRange(r)
		if err != nil {
			return err
		}
		answer := &lateAnswer{w: w, length: part.Length}
		err = s.Ranges.ReadRange(r.Context(), vault, name, part, answer)
		if answer.begun {
			return nil // the device notices a short body, and asks for the rest
		}
		return err
	}))
}

func parseRange(r *http.Request) (part Range, err error) {
	if part.Offset, err = wire.QueryInt(r, "offset", 0, math.MaxInt32); err != nil {
		return part, err
	}
	if part.Length, err = wire.QueryInt(r, "length", 0, math.MaxInt32); err != nil {
		return part, err
	}
	pace, err := wire.QueryInt(r, "pace", int64(Attended), int64(Unattended))
	part.Pace = Pace(pace)
	part.Offsite = r.URL.Query().Get("offsite") == "1"
	return part, err
}

// lateAnswer can become a refusal until its first byte is written.
type lateAnswer struct {
	w      http.ResponseWriter
	length int64
	begun  bool
}

func (a *lateAnswer) Write(p []byte) (int, error) {
	if !a.begun {
		a.begun = true
		a.w.Header().Set("Content-Type", "application/octet-stream")
		a.w.Header().Set("Content-Length", strconv.FormatInt(a.length, 10))
	}
	return a.w.Write(p)
}
