package mounts

import "os"

// KindOf describes an open folder. A disk mounted on one is a junction, and is
// backed up as a link.
func KindOf(*os.File) Kind { return None }

// IsPorch reports whether `porch mount` is on a path, which it never is here.
func IsPorch(string) bool { return false }
