package agent_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

func readOffsite(t *testing.T, c *lab.Client, name archive.Name, pace lan.Pace) {
	t.Helper()
	var content bytes.Buffer
	c.Must(c.GetOffsite(c.Context(), name, pace, &content))
	if archive.NameOf(name.Kind, content.Bytes()) != name {
		t.Fatalf("archive %s came back wrong", name)
	}
}

func failsOffsite(t *testing.T, c *lab.Client, name archive.Name, want error, saying string) {
	t.Helper()
	err := c.GetOffsite(c.Context(), name, lan.Attended, io.Discard)
	if !errors.Is(err, want) || !strings.Contains(err.Error(), saying) {
		t.Fatalf("got %v, want %v with %q", err, want, saying)
	}
}

func rewriteFiles(t *testing.T, dir string, change func([]byte)) {
	t.Helper()
	for _, path := range blocksIn(dir) {
		content, err := os.ReadFile(path)
		if err == nil {
			change(content)
			err = os.WriteFile(path, content, 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestAnOffsiteReadUsesNothingThatTheGatewayHas(t *testing.T) {
	_, owner, laptop := newCircle(t, 4, "--redundancy", "2/3")
	names := laptop.Store(6, 100_000)
	laptop.Reach(archive.Safe)
	used := owner.Await("it has sent everything", func(s status.Status) bool { return s.Buffer.Outgoing == 0 }).Buffer.Used
	rewriteFiles(t, filepath.Join(owner.BufferDir, "archives"), func(content []byte) { clear(content[1000:]) })
	for i, name := range names {
		readOffsite(t, laptop, name, []lan.Pace{lan.Attended, lan.Unattended}[i%2])
	}
	owner.Await("it has given the room back", func(s status.Status) bool { return s.Buffer.Used == used })
	if left := lab.Files(filepath.Join(owner.BufferDir, "temp")); len(left) > 0 {
		t.Errorf("%v were left behind", left)
	}
	failsOffsite(t, laptop, archive.NameOf(archive.Data, nil), wire.NotFound, "no archive")
}

func TestAnOffsiteReadFindsLostBlocksAndSparesTheOnlyCopy(t *testing.T) {
	for fault, damage := range map[string]func(*testing.T, string){
		"deleted": func(t *testing.T, dir string) { lab.Empty(t, dir) },
		"rotten":  func(t *testing.T, dir string) { rewriteFiles(t, dir, func(c []byte) { c[len(c)-1] ^= 1 }) },
	} {
		t.Run(fault, func(t *testing.T) {
			c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3")
			names := laptop.Store(1, 100_000)
			laptop.Reach(archive.Safe)
			readOffsite(t, laptop, names[0], lan.Attended)
			holders := c.Holders(owner)[:2]
			for _, h := range holders {
				damage(t, filepath.Join(h.BufferDir, "blocks"))
			}
			failsOffsite(t, laptop, names[0], lan.ErrOffsiteLost, "2 are missing or damaged")

			// One block cannot rebuild the others, so only a gateway that has learnt of the
			// loss and still has its copy can mend this.
			lab.Eventually(t, func() error { return laptop.GetOffsite(laptop.Context(), names[0], lan.Attended, io.Discard) })
			laptop.Verify(names)
		})
	}
}

func TestAnOffsiteReadDoesNotTakeSilenceForLoss(t *testing.T) {
	need.Time(t)
	c, owner, laptop := newCircle(t, 4, "--redundancy", "2/3")
	names := laptop.Store(1, 100_000)
	laptop.Reach(archive.Safe)
	first, second := mortal(c, owner)[0], mortal(c, owner)[1]
	first.Stop()
	second.Stop()
	failsOffsite(t, laptop, names[0], lan.ErrOffsiteUnknown, "1 came; 2 in homes that do not answer")

	// The block that came is still on the gateway, and with another would be enough.
	c.Host.Stop()
	first.Start()
	lab.Eventually(t, func() error {
		err := laptop.GetOffsite(laptop.Context(), names[0], lan.Attended, io.Discard)
		if !errors.Is(err, lan.ErrOffsiteUnknown) {
			t.Fatalf("one home of the two needed gives %v", err)
		}
		return lab.Unless(strings.Contains(err.Error(), "1 came"), "%v", err)
	})
	second.Start()
	lab.Eventually(t, func() error { return laptop.GetOffsite(laptop.Context(), names[0], lan.Attended, io.Discard) })
}

func TestAnArchiveThatWasNotSentIsNotCalledLost(t *testing.T) {
	_, _, laptop := newCircle(t, 1)
	failsOffsite(t, laptop, laptop.Store(1, 1000)[0], lan.ErrNotOffsite, "only on the gateway")
}

func TestAProvedRestoreOutlastsARestartAndIsItsVaultsAlone(t *testing.T) {
	_, owner, laptop := newCircle(t, 1)
	desktop := owner.Pair("desktop")
	proof := lan.RestoreProof{Unix: 1_800_000_000, Files: 3, Bytes: 4000}
	laptop.Must(laptop.ReportRestore(laptop.Context(), proof))
	if err := laptop.ReportRestore(laptop.Context(), lan.RestoreProof{}); !errors.Is(err, wire.Invalid) {
		t.Errorf("a proof without a date gives %v", err)
	}
	owner.Stop()
	owner.Start()
	for client, want := range map[*lab.Client]lan.RestoreProof{laptop: proof, desktop: {}} {
		got, err := client.Status(client.Context())
		if err != nil || got.LastRestore != want {
			t.Errorf("got %+v, %v; want %+v", got.LastRestore, err, want)
		}
	}
}
