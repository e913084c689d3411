package webdav

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/porch-backup/porch/internal/wire"
)

var errLongPath = wire.Code(http.StatusRequestURITooLong).Errorf("a name may have %d bytes, and a path %d bytes and %d levels",
	MaxNameBytes, MaxPathBytes, MaxDepth)

// parsePath splits the path of a URL, as the client escaped it, into names. Doubled slashes
// count as one, since people end an address with a slash and apps add another.
func parsePath(escaped string) (names []string, err error) {
	total := 0
	for part := range strings.SplitSeq(escaped, "/") {
		if part == "" {
			continue
		}
		name, err := url.PathUnescape(part)
		if err != nil || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
			return nil, wire.Invalid.Errorf("a name may not be . or .., nor have a slash, a zero byte or a broken escape")
		}
		names = append(names, name)
		total += len(name) + 1
		if len(name) > MaxNameBytes || total-1 > MaxPathBytes || len(names) > MaxDepth {
			return nil, errLongPath
		}
	}
	return names, nil
}

// pathIn returns the names in a request's target or a Destination header. The host is not
// looked at, since the client may know the gateway by any name. net/url would undo an
// escaped slash whenever another character is left unescaped.
func pathIn(target string) ([]string, error) {
	if !strings.HasPrefix(target, "/") {
		scheme, rest, _ := strings.Cut(target, "://")
		if !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") {
			return nil, wire.Invalid.Errorf("expected a URL, or a path that begins with a slash")
		}
		_, target, _ = strings.Cut(rest, "/")
	}
	// Cutting a name short there would let two files take one name, or delete a folder.
	if strings.ContainsAny(target, "#?") {
		return nil, wire.Invalid.Errorf("a # or ? in a name must be escaped")
	}
	return parsePath(target)
}

// escapeName escapes all but letters, digits and -._~, so that the result needs no escaping
// in XML, and no client takes a plus for a space.
func escapeName(name string) string { return strings.ReplaceAll(url.QueryEscape(name), "+", "%20") }

// Times outside the years 1 to 9999 cannot be written in a listing.
const (
	earliestTime = -62135596800
	latestTime   = 253402300799
)

// parseModified reads X-OC-Mtime: Unix seconds, perhaps with a fraction. A photo is worth
// more than its date, so nonsense counts as no date.
func parseModified(text string) *int64 {
	whole, _, _ := strings.Cut(strings.TrimSpace(text), ".")
	seconds, err := strconv.ParseInt(whole, 10, 64)
	if err != nil || seconds < earliestTime || seconds > latestTime {
		return nil
	}
	return &seconds
}

// matchesETag reports whether an If-Match or If-None-Match header names what exists, which may be nil.
func matchesETag(header string, existing *Info) bool {
	if existing == nil {
		return false
	}
	for tag := range strings.SplitSeq(header, ",") {
		tag = strings.TrimPrefix(strings.TrimSpace(tag), "W/")
		if tag == "*" || strings.Trim(tag, `"`) == existing.ETag {
			return true
		}
	}
	return false
}

// checkConditions holds a request's conditions against what exists, which may be nil.
func checkConditions(header http.Header, existing *Info) error {
	if want := header.Get("If-Match"); want != "" && !matchesETag(want, existing) {
		return PreconditionFailed.Errorf("the file is not the one that If-Match names")
	}
	if avoid := header.Get("If-None-Match"); avoid != "" && matchesETag(avoid, existing) {
		return PreconditionFailed.Errorf("the file exists")
	}
	return nil
}
