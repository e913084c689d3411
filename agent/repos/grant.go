package repos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/porch-backup/porch/agent/internal/localaddr"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/units"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan/restic"
)

// Request asks for a credential. Its fields are those of Credential.
type Request struct {
	Repository, Host       string
	AppendOnly, Incomplete bool
}

// Grant is a new credential, with all that restic needs. Its password is in URL,
// and cannot be shown again. The JSON names are an interface.
type Grant struct {
	Credential Credential `json:"credential"`
	// URL is the value of RESTIC_REPOSITORY.
	URL string `json:"url"`
	// Certificate is PEM, and CertificateFile has it on the gateway.
	Certificate     string `json:"certificate"`
	CertificateFile string `json:"certificate_file"`
	// PackSize, in MiB, is set if the buffer is too small for restic's default.
	PackSize int      `json:"pack_size_mib,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

const alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

// plain reports whether a name needs no escaping, in a URL or in a shell.
func plain(name string) bool {
	return name != "" && strings.Contains(alphanumeric, name[:1]) && strings.Trim(name, alphanumeric+"._-") == ""
}

// Check says what is wrong with the request, if anything.
func (r Request) Check() error {
	if !plain(r.Repository) || archive.ResticVault(r.Repository).Check() != nil {
		most := archive.MaxVaultBytes - len(archive.ResticVault(""))
		return wire.Invalid.Errorf("%q cannot name a repository: use up to %d of a-z, A-Z, 0-9, dot, dash and underscore, beginning with a letter or a digit", r.Repository, most)
	}
	if r.Host != "" && net.ParseIP(r.Host) == nil && (!plain(r.Host) || len(r.Host) > 253) {
		return wire.Invalid.Errorf("%q is neither a host name nor an IP address; leave the port out", r.Host)
	}
	return nil
}

// Grant makes a credential, for a repository that need not exist yet.
func (r *Repos) Grant(ctx context.Context, request Request) (g Grant, err error) {
	if err := request.Check(); err != nil {
		return g, err
	}
	if !r.cfg.Claimed() {
		return g, errUnclaimed
	}
	host, port, err := net.SplitHostPort(r.cfg.Address())
	if err != nil {
		return g, err
	}
	g.Certificate = r.Certificate()
	if g.CertificateFile, err = r.saveCertificate(); err != nil {
		return g, err
	}
	var password string
	g.Credential, password, err = r.keyring.add(Credential{
		Repository: request.Repository, Host: request.Host, Incomplete: request.Incomplete,
		AppendOnly: request.AppendOnly || request.Incomplete,
	})
	if err != nil {
		return Grant{}, err
	}
	at := url.URL{
		Scheme: "https", User: url.UserPassword(g.Credential.ID, password),
		Host: net.JoinHostPort(cmp.Or(request.Host, localaddr.Reachable(host)), port), Path: "/" + request.Repository + "/",
	}
	g.URL = "rest:" + at.String()
	if err := r.storeOf(g.Credential).with(ctx, func(_ context.Context, v view) error { return v.advise(&g) }); err != nil {
		g.Warnings = append(g.Warnings, err.Error())
	}
	return g, nil
}

// saveCertificate names the file after the gateway, so that no other file can
// pass for it on the computer where the lines are pasted.
func (r *Repos) saveCertificate() (string, error) {
	path, err := filepath.Abs(filepath.Join(r.cfg.StateDir, "restic-"+r.cfg.Gateway.Key().String()+".pem"))
	if old, _ := os.ReadFile(path); err != nil || string(old) == r.Certificate() { // an unreadable one is replaced
		return path, err
	}
	return path, atomicfile.Write(path, []byte(r.Certificate()))
}

// restic's pack sizes, in MiB. It closes a pack only after the blob that takes
// it past the size, and a blob can have 8 MiB.
const (
	defaultPack = 16
	leastPack   = 4
	overshoot   = 9
)

// advise adds to a grant what its user should know of the buffer and the repository.
func (v view) advise(g *Grant) error {
	usage := v.Buffer.Usage()
	if fits := int(usage.Limits.MaxArchive>>20) - overshoot; fits < defaultPack {
		g.PackSize = max(fits, leastPack)
		if fits < leastPack {
			g.Warnings = append(g.Warnings, fmt.Sprintf("a buffer_size of %s may be too small even for restic's smallest packs; raise it to 64MiB or more", units.Size(usage.Size)))
		}
	}
	configs, err := v.all(archive.Config)
	if len(configs) > 1 {
		g.Warnings = append(g.Warnings, fmt.Sprintf("the trash gave this repository %d configs, and the oldest is served; "+
			"if you ran `restic migrate` lately, run `porchd restic %s --newer-config`", len(configs), g.Credential.Repository))
	}
	return errors.Join(err, cmp.Or(v.listable(restic.Snapshots), v.listable(restic.Index)))
}
