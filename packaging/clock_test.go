package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/internal/lab/need"
)

// marksClock runs a script, and reports whether it said that the clock is set.
func marksClock(t *testing.T, script string) bool {
	t.Helper()
	out, err := exec.Command(need.Tool(t, "sh"), "-c", `touch() { echo "$@"; }; `+script).CombinedOutput()
	marked := string(out) == "/var/run/porch-clock-set\n"
	if err != nil || (len(out) > 0 && !marked) {
		t.Fatalf("%s: %q, %v", script, out, err)
	}
	return marked
}

func TestTheClockCountsAsSetOnAnyWordThatNTPHasTheTime(t *testing.T) {
	for event, want := range map[string]bool{
		"ACTION=stratum stratum=3":   true,
		"ACTION=stratum":             true, // chrony's
		"ACTION=step stratum=16":     true,
		"ACTION=periodic stratum=3":  true,
		"ACTION=periodic stratum=16": false,
		"ACTION=periodic":            false,
		"ACTION=unsync stratum=16":   false,
	} {
		if got := marksClock(t, event+"; . ../openwrt/porch/etc/hotplug.d/ntp/25-porch"); got != want {
			t.Errorf("after %s the clock is set: %v", event, got)
		}
	}
}

func TestAClockThatWasSetBeforeTheInstallCountsAtOnce(t *testing.T) {
	mark := filepath.Join(t.TempDir(), "dnsmasqsec")
	script := `extra_command() { :; }; IPKG_INSTROOT=../openwrt/porch; . $IPKG_INSTROOT/etc/init.d/porch
		DNSMASQ_CLOCK_SET='` + mark + `'; note_earlier_clock`
	if marksClock(t, script) {
		t.Error("the clock counts as set before NTP has answered")
	}
	must(0, os.WriteFile(mark, nil, 0o600))
	if !marksClock(t, script) {
		t.Error("the clock does not count as set")
	}
}
