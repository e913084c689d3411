// Package version tells which build of Porch is running.
package version

import (
	"runtime/debug"
	"strings"
)

// release is set by the linker: -X .../internal/version.release=1.2.0.
var release string

// String returns the release, such as "1.2.0". A build made without the
// Makefile reports its module version, or "dev" if it has none.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "dev"
}
