// Package partfile names the files that a restore has begun and not finished,
// so that a later restore can go on with them and a backup can leave them out.
package partfile

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"

	"github.com/porch-backup/porch/companion/pack"
)

const suffix = ".porch-part"

var form = regexp.MustCompile(`\.[0-9a-f]{16}\.porch-part$`)

// Name returns the name under which a file is written until it is complete. It
// depends on the content, so that what an earlier run left under it can only be
// an incomplete copy of the same thing.
func Name(name string, content []pack.Blob) string {
	sum := sha256.Sum256(pack.AppendBlobs([]byte(name), content))
	stem := strings.ToValidUTF8(name[:min(len(name), 64)], "")
	return fmt.Sprintf("%s.%x%s", stem, sum[:8], suffix)
}

// Is reports whether name has the form that Name gives.
func Is(name string) bool { return strings.HasSuffix(name, suffix) && form.MatchString(name) }
