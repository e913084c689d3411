package repos

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/wire"
)

func admits(r *Repos, g Grant) bool {
	user := must(url.Parse(strings.TrimPrefix(g.URL, "rest:"))).User
	password, _ := user.Password()
	access, ok := r.admit(user.Username(), password)
	return ok && access.Repository == g.Credential.Repository && access.AppendOnly == g.Credential.AppendOnly
}

func TestCredentialsLastUntilRevoked(t *testing.T) {
	r := newRig(t, buffer.MinSize)
	var grants []Grant
	for _, request := range []Request{{Repository: "a"}, {Repository: "a", AppendOnly: true}, {Repository: "b"}, {Repository: "b"}} {
		grants = append(grants, must(r.Grant(t.Context(), request)))
	}
	if len(must(r.Revoke(grants[0].Credential.ID))) != 1 || len(must(r.Revoke("b"))) != 2 {
		t.Error("the wrong credentials were revoked")
	}
	r.refused(wire.NotFound, "revoking again", errOf(r.Revoke("b")))
	restarted := must(Open(r.cfg))
	for i, g := range grants {
		if want := i == 1; admits(r.Repos, g) != want || admits(restarted, g) != want {
			t.Errorf("%+v: admitted is not %v", g.Credential, want)
		}
	}
	for _, login := range [][2]string{{grants[1].Credential.ID, "wrong"}, {grants[1].Credential.ID, ""}, {"", ""}} {
		if _, ok := r.admit(login[0], login[1]); ok {
			t.Errorf("%q is admitted", login)
		}
	}
	password, _ := must(url.Parse(grants[1].URL[len("rest:"):])).User.Password()
	if strings.Contains(string(must(os.ReadFile(r.keyring.path))), password) || restarted.Certificate() != r.Certificate() {
		t.Error("the password is stored, or the certificate changed")
	}
}

func TestNamesThatWouldNeedEscapingAreRefused(t *testing.T) {
	for _, name := range []string{"", ".", "..", "a/b", "a b", "-a", "a'b", "é", "a\n", "a%2f", strings.Repeat("a", 58)} {
		if (Request{Repository: name}).Check() == nil {
			t.Errorf("%q is accepted", name)
		}
	}
	if err := (Request{Repository: strings.Repeat("a", 50) + "A.b-c_9", Host: "fd00::1"}).Check(); err != nil {
		t.Error(err)
	}
	if (Request{Repository: "a", Host: "router.lan:7450"}).Check() == nil {
		t.Error("a host with a port is accepted")
	}
}

type connAt struct {
	net.Conn
	ip string
}

func (c connAt) LocalAddr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(c.ip)} }

func TestTheCertificateHoldsAtAnyDateAddressAndName(t *testing.T) {
	r := newRig(t, buffer.MinSize)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(must(r.Grant(t.Context(), Request{Repository: "a", Host: "192.0.2.9"})).Certificate))
	for _, c := range []struct{ host, local, serverName string }{
		{"192.0.2.1", "192.0.2.1", ""},
		{"2001:db8::1", "2001:db8::1", ""},
		{"router.lan", "192.0.2.1", "router.lan"},
		{"192.0.2.9", "198.51.100.2", ""},
	} {
		served := must(r.TLS().GetCertificate(&tls.ClientHelloInfo{ServerName: c.serverName, Conn: connAt{ip: c.local}}))
		for _, year := range []int{1970, 2026, 2200} {
			options := x509.VerifyOptions{Roots: roots, DNSName: c.host, CurrentTime: time.Date(year, 1, 1, 0, 0, 1, 0, time.UTC)}
			if _, err := must(x509.ParseCertificate(served.Certificate[0])).Verify(options); err != nil {
				t.Errorf("%s in %d: %v", c.host, year, err)
			}
		}
	}
}

func TestTheLinesWorkHereAndOnAnotherComputer(t *testing.T) {
	r := newRig(t, 64<<20)
	r.cfg.StateDir = filepath.Join(r.cfg.StateDir, "it's $here")
	r.check(os.Mkdir(r.cfg.StateDir, 0o700))
	grant, home := must(r.Grant(t.Context(), Request{Repository: "a"})), t.TempDir()
	for _, file := range []string{grant.CertificateFile, filepath.Join(home, ".porch-"+filepath.Base(grant.CertificateFile))} {
		for _, shell := range []string{"sh", "bash"} {
			for _, eval := range []string{`eval "$1"`, `eval $1`} {
				cmd := exec.Command(need.Tool(t, shell), "-euC", "-c", eval+`; sh -c 'echo "$RESTIC_REPOSITORY $RESTIC_PACK_SIZE $RESTIC_CACERT"; cat "$RESTIC_CACERT"'`, shell, grant.Shell())
				cmd.Env = append(os.Environ(), "HOME="+home)
				out, err := cmd.CombinedOutput()
				if want := grant.URL + " 6 " + file + "\n" + grant.Certificate; err != nil || string(out) != want {
					t.Errorf("%s, %s: %v:\n%s\nwant\n%s", shell, eval, err, out, want)
				}
			}
		}
		r.check(os.Remove(file))
	}
}
