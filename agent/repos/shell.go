package repos

import (
	"fmt"
	"path/filepath"
	"strings"
)

func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

// Shell returns the lines that set restic up in a POSIX shell, on the gateway
// or on any other computer.
//
// They have no comments, which zsh refuses at its prompt, and they still work
// when an unquoted $(...) joins them into one line.
func (g Grant) Shell() string {
	var b strings.Builder
	fmt.Fprintf(&b, "export RESTIC_REPOSITORY=%s\n", quote(g.URL))
	// restic reads the variable as a list, so it could not open a path with a comma.
	fmt.Fprintf(&b, "export RESTIC_CACERT=%s\n", quote(strings.ReplaceAll(g.CertificateFile, ",", "")))
	if g.PackSize != 0 {
		fmt.Fprintf(&b, "export RESTIC_PACK_SIZE=%d\n", g.PackSize)
	}
	fmt.Fprintf(&b, "porch_pem=%s;\n", quote(strings.ReplaceAll(g.Certificate, "\n", `\n`)))
	fmt.Fprintf(&b, `test -r "$RESTIC_CACERT" || { RESTIC_CACERT="$HOME/.porch-%s"; printf %%b "$porch_pem" >|"$RESTIC_CACERT"; }; unset porch_pem;`+"\n",
		filepath.Base(g.CertificateFile))
	// Before 0.16 restic has the flag but not the variable. SSL_CERT_FILE would
	// do too, but would make every program in the shell trust the gateway.
	b.WriteString(`command restic help 2>&1 | grep RESTIC_CACERT >/dev/null || eval 'restic() { command restic ${RESTIC_CACERT:+"--cacert=$RESTIC_CACERT"} "$@"; }'` + "\n")
	return b.String()
}
