package e2e_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
)

func healthz(t *testing.T, h *lab.Home) string {
	t.Helper()
	resp, err := http.Get("http://" + h.Web + "/healthz")
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestNothingSaysSafeOnceTheCoordinatorAndTwoHoldersAreGone(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 6, Flags: []string{"--redundancy", "3/5", "--gone-after", "10s"}})
	home := c.Homes[0]
	laptop := home.Setup("laptop")
	laptop.Porch("backup", lab.Folder(t, 4, 200_000), "--wait", "safe").OK()
	service := laptop.Start("run")
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(service.Stderr.String(), "the backup is offsite"), "the service has not seen the backup offsite")
	})

	c.Host.Erase()
	c.Homes[1].Erase()
	c.Homes[2].Erase()
	s := home.Await("three holders count as lost", func(s status.Status) bool {
		return s.Protection.LostHolders == 3 && s.Protection.Stages.AtLeast(archive.Offsite) == 0
	})
	if s.Level != status.Warning || !strings.Contains(s.Summary, "is in this home only") || s.Protection.HomesCanBeLost != 0 {
		t.Errorf("the gateway says %s: %s", s.Level, s.Summary)
	}
	if text := healthz(t, home); !strings.HasPrefix(text, "warning: ") {
		t.Errorf("/healthz says %q", text)
	}
	if text := laptop.Porch("status").OK(); !strings.Contains(text, s.Summary) || strings.Contains(text, "survives") {
		t.Errorf("porch status says:\n%s", text)
	}
	if text := laptop.Porch("check").OK(); !strings.Contains(text, "is not offsite") {
		t.Errorf("porch check says:\n%s", text)
	}
	laptop.Porch("wait", "safe", "--timeout", "1s").Fails(1, "only the circle's coordinator can choose another")
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(service.Stderr.String(), "no longer offsite"), "the service has raised no alert")
	})
}

func TestAnOwnerIsToldOfDeadDisksBehindLiveRouters(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 4, Flags: []string{"--redundancy", "2/3"}})
	home := c.Homes[0]
	folder := lab.Folder(t, 4, 200_000)
	laptop := home.Setup("laptop")
	laptop.Porch("backup", folder, "--wait", "safe").OK()

	for _, holder := range c.Homes[1:3] {
		lab.Empty(t, holder.BufferDir)
	}
	s := home.Await("it knows of both disks", func(s status.Status) bool {
		return strings.Count(strings.Join(s.Problems, "\n"), "its disk is gone or does not work") == 2
	})
	if s.Level != status.Warning || s.Protection.UnknownBytes != s.Protection.Stages.Total() || s.Protection.Stage < archive.Safe {
		t.Errorf("the gateway says %s: %s, with %+v", s.Level, s.Summary, s.Protection)
	}
	if problems := strings.Join(s.Problems, "\n"); strings.Contains(problems, c.Homes[1].BufferDir) {
		t.Errorf("a holder's path has reached the owner: %s", problems)
	}
	for _, command := range [][]string{{"status"}, {"check"}, {"wait", "safe"}} {
		if text := laptop.Porch(command...).OK(); !strings.Contains(text, "It is not known whether everything is still offsite") {
			t.Errorf("porch %s says:\n%s", command[0], text)
		}
	}

	// The friends start afresh on their disks, and the gateway's copy fills them again.
	for _, holder := range c.Homes[1:3] {
		lab.Eventually(t, func() error {
			result := holder.Porchd("adopt-disk")
			return lab.Unless(result.Code == 0, "%s", result.Stderr)
		})
	}
	home.Await("it is safe again", func(s status.Status) bool { return s.Level == status.OK && s.Protection.ConfirmedSpare == 1 })
	home.Erase()
	c.Host.Stop()
	recovered, result := c.NewHome().Start().Recover(laptop.Phrase, c.Homes[1].Status().Circle.Address)
	result.OK()
	recovered.Restores(folder)
}
