package e2e_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestCommandsGiveTheReasonWhileTheGatewayLacksItsDisk(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	h.usb.Unplug()
	h.awaitDisk(disk.Missing, "is not mounted")
	const wayOut = "Check that it is plugged into the gateway"

	told := h.laptop.Porch("status")
	told.Fails(1, "is not mounted")
	if !strings.Contains(told.Stdout, wayOut) || strings.Contains(told.Stdout, "no answer") || strings.Contains(told.Stderr, "Waiting") {
		t.Errorf("porch status says %+v", told)
	}
	var report struct {
		Reachable bool
		Problem   string `json:"gateway_problem"`
		Stages    map[string]int64
	}
	text := h.laptop.Porch("status", "--json").Stdout
	if err := json.Unmarshal([]byte(text), &report); err != nil || !report.Reachable || !strings.Contains(report.Problem, wayOut) || report.Stages != nil {
		t.Errorf("porch status --json says %s (%v)", text, err)
	}
	var running []*lab.Process
	for _, args := range [][]string{
		{"snapshots"}, {"ls", "latest"}, {"check"}, {"prune"}, {"forget", "--keep-last", "1"}, {"restore", "latest", "--to", t.TempDir()},
		{"wait", "safe", "--timeout", "3s"}, {"wait", "buffered", "--timeout", "3s"},
	} {
		running = append(running, h.laptop.Start(args...))
	}
	for _, command := range running {
		command.Wait().Fails(1, wayOut)
	}
	if text := h.Porchd("status").OK(); strings.Contains(text, "never") || strings.Contains(text, "0 B on the gateway") {
		t.Errorf("porchd status takes what it cannot read for nothing:\n%s", text)
	}
	h.Porchd("undelete").Fails(1, wayOut)

	backup := h.backUpMore("no-disk")
	awaitOutput(t, backup, wayOut)
	empty := loopdisk.New(t, t.TempDir(), loopdisk.Ext4, usbSize)
	empty.Plug(h.point)
	h.awaitDisk(disk.Replaced, "porchd adopt-disk")
	h.laptop.Porch("status").Fails(1, "The status page at http://"+h.Web+"/ has a button")
	empty.Unplug()
	h.usb.Plug(h.point)
	backup.Wait().OK()
}

func awaitOutput(t *testing.T, p *lab.Process, text string) {
	t.Helper()
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(p.Stderr.String(), text), "it has said only %q", p.Stderr)
	})
}

func TestACoordinatorWithoutItsDiskSaysSoToAll(t *testing.T) {
	t.Parallel()
	need.Time(t)
	c := lab.NewCircle(t, lab.Spec{Homes: 3, InProcess: true})
	host, member := c.Host, c.Homes[0]
	member.Setup("laptop").Porch("backup", lab.Folder(t, 1, 1000), "--wait", "safe").OK()
	ticket := host.Invite()
	away := host.BufferDir + ".away"
	if err := os.Rename(host.BufferDir, away); err != nil {
		t.Fatal(err)
	}
	says := func(text string) func(status.Status) bool {
		return func(s status.Status) bool {
			problems := strings.Join(s.Problems, "\n")
			return !s.Circle.Coordinated && strings.Contains(problems, text) && !strings.Contains(problems, "not answer")
		}
	}
	const ownDisk = "this gateway is the circle's coordinator, and the circle waits for its disk"
	host.Await("it knows that it is the coordinator", says(ownDisk))
	seen := member.Await("it knows the cause", says("is on, but its disk is not the one it had"))
	if text, _ := json.Marshal(seen); strings.Contains(string(text), host.BufferDir) {
		t.Errorf("another home learns the path: %s", text)
	}
	host.Porchd("remove", "2").Fails(1, ownDisk)
	for home, cause := range map[*lab.Home]string{host: ownDisk, member: "coordinator is on, but its disk"} {
		if warning := home.Porchd("invite").Stderr; !strings.Contains(warning, cause) || strings.Contains(warning, "not answer") {
			t.Errorf("%s invites with %q", home.Name, warning)
		}
	}
	newcomer := c.NewHome().Start()
	newcomer.Porchd("join", ticket).Fails(1, "porchd: the circle's coordinator is on, but its disk")

	if err := os.Rename(away, host.BufferDir); err != nil {
		t.Fatal(err)
	}
	member.Await("the coordinator is back", func(s status.Status) bool { return s.Circle.Coordinated && isSafe(s) })
	newcomer.Join(ticket)
}

func TestABackupThatHangsOnAStalledDiskSaysWhy(t *testing.T) {
	t.Parallel()
	h := newUSBHome(t, loopdisk.Ext4)
	thaw := h.usb.Freeze()
	backup := h.backUpMore("stalled")
	const reason = "has stopped answering"
	h.awaitDisk(disk.Stalled, reason)
	h.laptop.Porch("status").Fails(1, reason)
	h.laptop.Porch("snapshots").Fails(1, reason)
	h.Porchd("doctor").Fails(1, "a check failed")
	awaitOutput(t, backup, reason)
	thaw()
	backup.Wait().OK()
}
