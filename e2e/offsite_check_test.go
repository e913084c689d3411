package e2e_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestARestoreIsProvedFromTheHoldersOrNotAtAll(t *testing.T) {
	need.Time(t)
	t.Parallel()
	circle := lab.NewCircle(t, lab.Spec{Homes: 4, Flags: []string{"--redundancy", "2/3"}})
	owner := circle.Homes[0]
	device, folder := owner.Setup("laptop"), lab.Folder(t, 5, 50_000)
	statusSays := func(text string) error {
		status := device.Porch("status").Stdout
		return lab.Unless(strings.Contains(status, text), "the status lacks %q:\n%s", text, status)
	}
	expectStatus := func(text string) {
		t.Helper()
		if err := statusSays(text); err != nil {
			t.Fatal(err)
		}
	}
	device.Porch("check", "--offsite").Fails(1, "no snapshot is wholly offsite")
	device.Porch("backup", folder, "--wait", "safe").OK()
	expectStatus("not yet; `porch check --offsite`")

	service := device.Start("run")
	lab.Eventually(t, func() error { return statusSays("a sample was restored from the other homes") })
	service.Stop()
	sample := lab.JSON[struct{ Offsite struct{ Files, Bytes int64 } }](device.Porch("check", "--offsite", "--json")).Offsite
	if sample.Files != 5 || sample.Bytes < 5*50_000/2 {
		t.Errorf("the sample is %+v", sample)
	}

	// Homes that are off prove nothing either way.
	holders := circle.Holders(owner)[:2]
	for _, h := range holders {
		h.Stop()
	}
	device.Porch("check", "--offsite").Fails(1, "no restore from the other homes could be proved")
	expectStatus("ago; the last try proved nothing")
	for _, h := range holders {
		h.Start()
	}
	lab.Eventually(t, func() error {
		r := device.Porch("check", "--offsite")
		return lab.Unless(r.Code == 0, "%s%s", r.Stdout, r.Stderr)
	})

	// The holders lose their blocks, while the gateway's own copy goes on serving. Its
	// repair may get there before the check, which is then right to pass.
	lab.Eventually(t, func() error {
		for _, h := range holders {
			lab.Empty(t, filepath.Join(h.BufferDir, "blocks"))
		}
		r := device.Porch("check", "--offsite")
		if r.Code == 0 && lab.Size(filepath.Join(holders[0].BufferDir, "blocks"), filepath.Join(holders[1].BufferDir, "blocks")) == 0 {
			t.Fatalf("it passes without the blocks: %s", r.Stdout)
		}
		return lab.Unless(r.Code == 1 && strings.Contains(r.Stdout, "missing or damaged"), "%s%s", r.Stdout, r.Stderr)
	})
	expectStatus("the last restore from the other homes failed")
	device.Restores(folder)
}
