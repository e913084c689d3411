package restic

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

// drainTimeout is how long a refused client may go on sending. Closing on unread data
// would reset the connection, and the client would never see the answer.
const drainTimeout = 10 * time.Second

// statusOf chooses by what restic does next: it retries all but 401, 403, 404,
// 416 and 507.
func statusOf(err error) int {
	switch code, coded := errors.AsType[wire.Code](err); {
	case !coded || code == wire.Failed:
		return http.StatusServiceUnavailable
	case code == wire.Replaced:
		return http.StatusForbidden
	default:
		return int(code)
	}
}

// refuse puts the reason in the status line, which is all that restic shows.
// net/http cannot do that, so it costs the connection; 404 and 416, which are
// everyday answers, keep theirs.
func refuse(w http.ResponseWriter, r *http.Request, status int, reason string) {
	if status == http.StatusNotFound || status == http.StatusRequestedRangeNotSatisfiable {
		http.Error(w, reason, status)
		return
	}
	conn, out, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, reason, status)
		return
	}
	defer conn.Close()
	reason = strings.Map(func(c rune) rune {
		if c < ' ' || c > '~' {
			return ' '
		}
		return c
	}, reason)
	header := w.Header()
	header.Set("Connection", "close")
	header.Set("Content-Type", "text/plain")
	header.Set("Content-Length", strconv.Itoa(len(reason)+1))
	_ = conn.SetDeadline(time.Now().Add(drainTimeout))
	fmt.Fprintf(out, "HTTP/1.1 %d %s\r\n", status, reason)
	_ = header.Write(out) // Flush reports it
	fmt.Fprint(out, "\r\n")
	if r.Method != http.MethodHead {
		fmt.Fprintln(out, reason)
	}
	if out.Flush() == nil && r.ContentLength != 0 {
		_, _ = io.Copy(io.Discard, conn)
	}
}
