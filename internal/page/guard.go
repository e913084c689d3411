// Package page is what the status page and the fleet console share: their look,
// the guards around their routes, and logging in.
//
// A login is a bearer token that the page keeps in its own origin's storage.
// A cookie would also go to every other port of the same host, and a router
// runs other people's web servers.
package page

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/porch-backup/porch/internal/wire"
)

// Policy lets a page load its own files and nothing else. With no trusted
// types, no script can turn a string into markup, even by mistake.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Guard refuses requests that another site has made a browser send, and marks
// every answer as one that other sites may not frame, read or embed.
type Guard struct {
	// Hosts are the public names under which the page may be opened. Addresses
	// and names that only a LAN can resolve always pass.
	Hosts []string
	// Option is the setting that fills Hosts, for the refusal to name.
	Option string
}

// Wrap puts the guard before next. Routes that change anything must not be GET.
func (g Guard) Wrap(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", Policy)
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("X-Frame-Options", "DENY")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		switch host := hostOf(r.Host); {
		case !isLocal(host) && !slices.Contains(g.Hosts, host):
			Fail(w, wire.Code(http.StatusMisdirectedRequest).Errorf("this page is not served under the name %q; open it by its address, or add the name to %s", host, g.Option))
		case origins.Check(r) != nil:
			Fail(w, wire.Forbidden.Errorf("the request came from another site"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func hostOf(authority string) string {
	if host, _, err := net.SplitHostPort(authority); err == nil {
		authority = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(authority, "[]"), "."))
}

// localZones cannot be registered, so nobody on the internet can point a name
// in them first at a server of theirs and then at this one (DNS rebinding).
var localZones = []string{".lan", ".local", ".home", ".home.arpa", ".internal", ".localdomain", ".localhost"}

func isLocal(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || !strings.Contains(host, ".") ||
		slices.ContainsFunc(localZones, func(zone string) bool { return strings.HasSuffix(host, zone) })
}

// Hosts is a flag.Value that takes a list of names for a Guard. A name may be
// pasted as a whole URL.
type Hosts []string

// Set adds names, with spaces or commas between them.
func (h *Hosts) Set(text string) error {
	for name := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		if _, rest, found := strings.Cut(name, "://"); found {
			name = rest
		}
		name = hostOf(strings.TrimSuffix(name, "/"))
		if name == "" || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789.-_:") != "" {
			return errors.New("expected a host name such as porch.example.org")
		}
		*h = append(slices.Clip(*h), name)
	}
	return nil
}

// Reset empties the list.
func (h *Hosts) Reset() { *h = nil }

// Type names the value in help texts.
func (*Hosts) Type() string { return "NAME" }

func (h *Hosts) String() string { return strings.Join(*h, " ") }
