package e2e_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/porch-backup/porch/agent/doctor"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/wan/circle"
)

func writeTemp(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func finding(r doctor.Report, check string) string {
	for _, f := range r.Findings {
		if f.Check == check {
			return fmt.Sprintf("%s: %s %s", f.Verdict, f.Text, f.Advice)
		}
	}
	return ""
}

func TestPauseAndReloadKeepTheTransfer(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		need.Missing(t, "SIGHUP")
	}
	c := lab.NewCircle(t, lab.Spec{Homes: 1})
	const section = "config porch 'main'\n"
	file := writeTemp(t, section+"option upload_rate '200 kbit'\n")
	reload := func(home *lab.Home, options string) {
		if err := os.WriteFile(file, []byte(section+options), 0o600); err != nil {
			t.Fatal(err)
		}
		home.Process.Signal(syscall.SIGHUP)
	}
	home := c.Add("--config", file)
	home.Setup("laptop").Porch("backup", lab.Folder(t, 1, 8<<20)).OK()
	home.Await("it expects minutes", func(s status.Status) bool {
		return s.Protection.SecondsTo.Safe != nil && *s.Protection.SecondsTo.Safe > 120 && s.WAN.SentBlockBytes > 20_000
	})
	if out := home.Porchd("status").OK(); !strings.Contains(out, "safe in about") || !strings.Contains(out, "uploads keep to 25 kB/s") {
		t.Errorf("status says:\n%s", out)
	}

	home.Porchd("pause", "soon").Fails(2, "such as 2h")
	home.Porchd("pause").OK()
	if line := finding(lab.JSON[doctor.Report](home.Porchd("doctor", "--json")), "line"); !strings.HasPrefix(line, "warning: Transfers are paused") {
		t.Errorf("the doctor says %q", line)
	}
	reload(home, "option upload_rate '8M'\n")
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(home.Log.String(), "the settings stay as they were"), "no complaint about a bad rate")
	})
	reload(home, "list upload_schedule 'Mon-Sun off'\n")
	home.Await("the timetable applies", func(s status.Status) bool { return s.WAN.Window != "" })
	if out := home.Porchd("resume").OK(); !strings.Contains(out, "upload_schedule Mon-Sun off") {
		t.Errorf("resume says %q", out)
	}
	reload(home, "")
	s := home.Await("all is safe", isSafe)
	if held := c.Host.Status().Held.OnGatewayBytes; s.WAN.SentBlockBytes > held || *s.Protection.SecondsTo.Safe != 0 {
		t.Errorf("sent %d bytes for blocks of %d, and still expects %d s", s.WAN.SentBlockBytes, held, *s.Protection.SecondsTo.Safe)
	}
}

func TestATicketCarriesAHostName(t *testing.T) {
	t.Parallel()
	host := lab.NewHome(t, "host", "--public-address", "localhost")
	host.WAN = "127.0.0.1:0"
	ticket, err := circle.ParseTicket(host.Start().Invite())
	if want := fmt.Sprint("localhost:", host.Status().WAN.Port); err != nil || !strings.Contains(fmt.Sprint(ticket.Coordinators), want) {
		t.Errorf("the ticket lacks %s: %v", want, err)
	}
}

func TestDoctorSaysWhatIsMissing(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t, "alone")
	if r := home.Porchd("doctor"); r.Code != 1 || !strings.Contains(r.Stdout, "it is not running") {
		t.Errorf("without a gateway: %+v", r)
	}
	if r := home.Start().Porchd("doctor"); r.Code != 1 || !strings.Contains(r.Stdout, "in no circle") || !strings.Contains(r.Stdout, "disk    ok") {
		t.Errorf("without a circle: %+v", r)
	}
}
