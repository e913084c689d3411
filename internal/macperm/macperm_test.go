package macperm

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func TestADenialIsToldFromBeingAway(t *testing.T) {
	const home, cafe = "192.168.1.20/24", "10.0.0.20/24"
	for _, c := range []struct {
		story           string
		network         string
		multicast, dial error
		want            bool
	}{
		{"denied at home", home, syscall.EHOSTUNREACH, syscall.EHOSTUNREACH, true},
		{"allowed at home", home, nil, nil, false},
		{"the gateway is off, or this is a friend's network", home, nil, syscall.EHOSTUNREACH, false},
		{"a VPN takes the multicasts", home, syscall.EHOSTUNREACH, nil, false},
		{"away", cafe, syscall.EHOSTUNREACH, os.ErrDeadlineExceeded, false},
		{"no route anywhere", "127.0.0.1/8", syscall.EHOSTUNREACH, syscall.EHOSTUNREACH, false},
	} {
		p := &Probe{
			Multicast: func() error { return c.multicast },
			Networks:  func() []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(c.network)} },
			Dial: func(context.Context, string) error {
				if c.dial == nil {
					return nil
				}
				return &net.OpError{Op: "dial", Addr: &net.TCPAddr{IP: net.IPv4(192, 168, 1, 1), Port: 7450}, Err: os.NewSyscallError("connect", c.dial)}
			},
		}
		if got := p.LocalNetworkDenied(t.Context(), "router.lan:7450"); got != c.want {
			t.Errorf("%s: denied is %v", c.story, got)
		}
	}
}

func TestOnlyFoldersOfTheBackupAreTried(t *testing.T) {
	errs := map[string]error{
		"/u/Documents": syscall.EPERM, "/Volumes/USB": syscall.EPERM, "/u/Desktop": syscall.EACCES, "/u/Downloads": syscall.ENOENT,
	}
	p := &Probe{Home: "/u", List: func(path string) error {
		if strings.HasPrefix(path, "/u/Library") {
			t.Errorf("trying %s would raise a needless prompt", path)
		}
		return errs[path]
	}}
	denied := p.DeniedFolders([]string{"/u", "/Volumes/USB"}, func(path string) bool { return !strings.HasPrefix(path, "/u/Library") })
	if want := []string{"/Volumes/USB", "/u/Documents"}; !slices.Equal(denied, want) {
		t.Errorf("denied are %q, want %q", denied, want)
	}
}

func TestListingTakesAnEmptyFolder(t *testing.T) {
	if err := list(t.TempDir()); err != nil {
		t.Error(err)
	}
}
