// Package version tells which release of Porch is running.
package version

import (
	"cmp"
	_ "embed"
	"strings"
)

// The number is in the source, and not in a tag, so that a clone, a source
// archive and `go install` all agree.
//
//go:embed VERSION
var source string

// release overrides it, through the linker: -X .../internal/version.release=1.2.0_p7.
var release string

// String returns the release, such as "1.2.0".
func String() string { return cmp.Or(release, strings.TrimSpace(source)) }
