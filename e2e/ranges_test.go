package e2e_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// burnt is a home after a fire, with 10 MB of notes and photos in one pack.
type burnt struct {
	t           *testing.T
	gateway     *lab.Home
	laptop      *lab.Device
	folder      string
	note, photo string
}

const photoSize = 4_000_000

func burn(t *testing.T, c *lab.Circle, owner *lab.Home) burnt {
	b := burnt{t: t, folder: t.TempDir()}
	lab.AddFiles(t, b.folder, "note", 1000, 2000)
	lab.AddFiles(t, b.folder, "photo", 2, photoSize)
	b.note = filepath.Join(b.folder, "album0", "note0000.jpg")
	b.photo = filepath.Join(b.folder, "album0", "photo0000.jpg")
	laptop := owner.Setup("laptop")
	laptop.Porch("backup", b.folder, "--wait", "safe").OK()
	owner.Erase()
	b.gateway = c.NewHome().Start()
	recovered, result := b.gateway.Recover(laptop.Phrase, c.Ticket)
	result.OK()
	b.laptop = recovered
	b.laptop.Porch("find", "note").OK() // which reads all the metadata
	return b
}

// cost returns the bytes that the gateway fetches from other homes during do.
func (b burnt) cost(do func()) int64 {
	before := b.gateway.Status().WAN.ReceivedBlockBytes
	do()
	return b.gateway.Status().WAN.ReceivedBlockBytes - before
}

func (b burnt) restore(path string) (cost int64) {
	b.t.Helper()
	to := b.t.TempDir()
	cost = b.cost(func() { b.laptop.Porch("restore", "latest", path, "--to", to).OK() })
	want, err := os.ReadFile(path)
	restored := lab.Files(to)
	if err != nil || len(restored) != 1 {
		b.t.Fatalf("%s gives %v: %v", path, restored, err)
	}
	if got, _ := os.ReadFile(restored[0]); !bytes.Equal(got, want) {
		b.t.Fatalf("%s came back wrong", path)
	}
	b.t.Logf("%d bytes cost %d", len(want), cost)
	return cost
}

func TestOneFileAfterAFireCostsLittleMoreThanItself(t *testing.T) {
	need.Time(t)
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 5, Standalone: true, Flags: []string{"--redundancy", "3/4", "--buffer-size", "512MiB"}})
	b := burn(t, c, c.Homes[0])
	if cost := b.restore(b.note); cost == 0 || cost > 1_500_000 {
		t.Errorf("a note cost %d bytes", cost)
	}
	c.Homes[1].Stop()
	if cost := b.restore(b.photo); cost < photoSize || cost > photoSize*3/2 {
		t.Errorf("a photo cost %d bytes", cost)
	}
	if cost, size := b.cost(func() { b.laptop.Restores(b.folder) }), lab.Size(b.folder); cost > size*105/100 {
		t.Errorf("all %d bytes cost %d", size, cost)
	}
}

func TestOneFileAfterAFireComesWholeFromReleasedHolders(t *testing.T) {
	need.Time(t)
	t.Parallel()
	released := lab.Released(t, "porchd")
	c := lab.NewCircle(t, lab.Spec{Homes: 1, Standalone: true, Flags: []string{"--redundancy", "2/3", "--buffer-size", "512MiB"}})
	c.Add()
	for range 2 {
		old := c.NewHome()
		old.Binary = released
		old.Start().Join(c.Invite())
	}
	b := burn(t, c, c.Homes[0])
	b.laptop.Porch("check", "--offsite").OK()
	if cost := b.restore(b.note); cost < photoSize {
		t.Errorf("a note cost %d bytes, which cannot be whole blocks", cost)
	}
}
