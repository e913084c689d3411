//go:build !unix

package logging

import "io"

// toSyslog returns fallback, since there is no syslog here.
func (Settings) toSyslog(fallback io.Writer) io.Writer { return fallback }
