package companion

import (
	"context"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/macperm"
	"github.com/porch-backup/porch/lan"
)

// denyingMac is a Mac that denies the local network, and the guarded folders.
func denyingMac(home string) *macperm.Probe {
	return &macperm.Probe{
		Home: home,
		List: func(path string) error {
			if path == home {
				return nil
			}
			return syscall.EPERM
		},
		Multicast: func() error { return syscall.EHOSTUNREACH },
		Dial: func(context.Context, string) error {
			return &net.OpError{Addr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, Err: syscall.EHOSTUNREACH}
		},
		Networks: func() []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")} },
	}
}

func TestTheAgentReportsItsMissingPermissionsAtOnce(t *testing.T) {
	need.Time(t)
	t.Parallel()
	home := t.TempDir()
	f := Folders{State: t.TempDir(), Cache: t.TempDir()}
	plan := schedule.Default()
	plan.Paths = []schedule.Path{schedule.Path(home)}
	plan.Excludes = []schedule.Path{"Library/"}
	_, planErr := f.SetPlan(plan)
	keyErr := identity.NewSigner().Save(filepath.Join(f.State, keyFile))
	// Nothing listens at this loopback address.
	pairingErr := pairingFile.save(f, pairing{Link: lan.Link{Vault: "mac", Address: lab.Address()}})
	if planErr != nil || keyErr != nil || pairingErr != nil {
		t.Fatal(planErr, keyErr, pairingErr)
	}

	var desktop lab.Log
	service := &Service{Folders: f, probe: denyingMac(home), Notify: func(text string) { _, _ = desktop.Write([]byte(text + "\n")) }}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- service.Run(ctx) }()
	lab.Eventually(t, func() error {
		done := f.History().Error != "" && len(f.Warnings()) == 2 && strings.Contains(desktop.String(), "Full Disk Access")
		return lab.Unless(done, "the history is %+v, after:\n%s", f.History(), &desktop)
	})
	if h := f.History(); h.Away || !strings.Contains(string(h.Error), "Local Network") {
		t.Errorf("the history is %+v", h)
	}
	stop()
	if err := <-ended; err != nil {
		t.Error(err)
	}
	said := desktop.String()
	if strings.Count(said, "Action needed") != 2 || !strings.Contains(said, "Photos Library") || strings.Contains(said, "Mail") {
		t.Errorf("the desktop was told:\n%s", said)
	}
	if warnings := f.Warnings(); len(warnings) > 0 {
		t.Errorf("a service that has ended still warns: %q", warnings)
	}
}
