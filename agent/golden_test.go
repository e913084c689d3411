package agent_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/repos"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
)

var makeGolden = flag.String("make-golden", "", "write the stores of a new format version to this file, which must not exist")

// goldenCircles has a file for each released version of the stored formats: the
// folders of four stopped gateways and a holding device. None is ever made again.
const goldenCircles = "testdata/version*/circle.tar.gz"

// golden is what a test needs to know of such a circle. Its first home is the
// owner, its second has the holding device, and its last coordinates.
type golden struct {
	Secret          identity.Secret
	Laptop, Desktop identity.Seed
	// Local archives are on the owner's gateway, and Evicted ones only on the holders.
	Local, Evicted, Trashed []archive.Name
	Token, Certificate      string

	homes []*lab.Home
	shelf string
}

const goldenHomes = 4

func writeGolden(t *testing.T, path string) {
	c, owner, laptop := newCircle(t, goldenHomes, "--redundancy", "2/3")
	desktop := c.Homes[1].Pair("desktop")
	shelf := desktop.Offer(1 << 30).Wake()
	g := golden{Secret: laptop.Secret, Laptop: laptop.Signer.Seed(), Desktop: desktop.Signer.Seed(), Evicted: laptop.Store(2, 1000)}
	laptop.Reach(archive.Offloaded)
	dropCopies(t, owner)
	g.Local, g.Trashed = laptop.Store(1, 1000), laptop.Store(1, 1000)
	laptop.Reach(archive.Offloaded)
	laptop.Must(laptop.Delete(t.Context(), g.Trashed...))
	g.Token = lab.Command(owner, agent.CallToken, false)
	g.Certificate = lab.Command(owner, agent.CallResticGrant, repos.Request{Repository: "server"}).Certificate
	for _, h := range c.Homes[1:] {
		h.Await("it has heard of the deletion", func(s status.Status) bool { return s.Held.TrashBytes > 0 })
	}
	shelf.Sleep()
	c.Homes[1].Stop()
	lab.Empty(t, filepath.Join(c.Homes[1].BufferDir, "blocks"))

	dir := t.TempDir()
	text, err := json.MarshalIndent(g, "", "\t")
	laptop.Must(errors.Join(err, os.WriteFile(filepath.Join(dir, "golden.json"), text, 0o600), os.CopyFS(filepath.Join(dir, "shelf"), os.DirFS(shelf.Dir))))
	for _, h := range c.Homes {
		h.Stop()
		laptop.Must(os.CopyFS(filepath.Join(dir, h.Name), os.DirFS(filepath.Dir(h.StateDir))))
	}
	laptop.Must(os.MkdirAll(filepath.Dir(path), 0o755))
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	laptop.Must(err)
	zipped := gzip.NewWriter(file)
	packed := tar.NewWriter(zipped)
	laptop.Must(errors.Join(packed.AddFS(os.DirFS(dir)), packed.Close(), zipped.Close(), file.Close()))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// unpackGolden returns a golden circle whose gateways are not running yet.
func unpackGolden(t *testing.T, path string) (g golden) {
	dir := t.TempDir()
	zipped, err := gzip.NewReader(bytes.NewReader([]byte(readText(t, path))))
	must(t, err)
	for packed := tar.NewReader(zipped); ; {
		header, err := packed.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
		content, err := io.ReadAll(packed)
		if to := filepath.Join(dir, header.Name); header.Typeflag == tar.TypeDir {
			must(t, os.MkdirAll(to, 0o700))
		} else {
			must(t, errors.Join(err, os.WriteFile(to, content, 0o600)))
		}
	}
	must(t, json.Unmarshal([]byte(readText(t, filepath.Join(dir, "golden.json"))), &g))
	for i := range goldenHomes {
		h := lab.NewHome(t, "home"+string(rune('0'+i)), "--redundancy", "2/3")
		h.InProcess, h.StateDir, h.BufferDir = true, filepath.Join(dir, h.Name, "state"), filepath.Join(dir, h.Name, "buffer")
		g.homes = append(g.homes, h)
	}
	g.shelf = filepath.Join(dir, "shelf")
	return g
}

// start gives the members a ticket, since the host has a new address.
func (g golden) start() {
	host := g.homes[goldenHomes-1].Start()
	for _, h := range g.homes[:goldenHomes-1] {
		h.Start().Join(host.Invite())
	}
}

func eachGolden(t *testing.T, test func(*testing.T, golden)) {
	t.Parallel()
	paths, _ := filepath.Glob(goldenCircles)
	if len(paths) == 0 {
		t.Fatal("there is no " + goldenCircles)
	}
	for _, path := range paths {
		t.Run(filepath.Base(filepath.Dir(path)), func(t *testing.T) { test(t, unpackGolden(t, path)) })
	}
}

func TestGatewaysOpenWhatEveryReleaseStored(t *testing.T) {
	if *makeGolden != "" {
		writeGolden(t, *makeGolden)
		return
	}
	eachGolden(t, func(t *testing.T, g golden) {
		// Alone, the owner has only its index to go by.
		owner := g.homes[0].Start()
		laptop := owner.Resume(g.Laptop.Signer(), "laptop")
		listing, err := laptop.List(laptop.Context())
		if must(t, err); len(listing.Archives) != 3 || listing.Partial || archive.StageUpTo(listing.Archives, 99) != archive.Offloaded {
			t.Errorf("the catalogue is %+v", listing)
		}
		laptop.Verify(g.Local)
		if lab.Command(owner, agent.CallToken, false) != g.Token || lab.Command(owner, agent.CallResticCertificate, wire.None{}) != g.Certificate ||
			len(lab.Command(owner, agent.CallResticList, wire.None{})) != 1 {
			t.Error("the page's token, or restic's certificate or credential, has changed")
		}
		owner.Stop()

		g.start()
		g.homes[2].Stop() // so that the device's blocks are needed
		g.homes[1].Resume(g.Desktop.Signer(), "desktop").Shelf(g.shelf, 1<<30).Wake()
		if back := lab.Command(owner, agent.CallUndelete, agent.Undelete{}); back.Archives != 1 {
			t.Errorf("the trash gave back %+v", back)
		}
		laptop.Verify(slices.Concat(g.Evicted, g.Trashed))
		for _, h := range g.homes {
			if strings.Contains(h.Log.String(), "rebuilding") {
				t.Errorf("%s did not open its index", h.Name)
			}
		}
	})
}

func TestThePhraseRecoversWhatEveryReleaseHeld(t *testing.T) {
	eachGolden(t, func(t *testing.T, g golden) {
		for _, h := range g.homes {
			must(t, buffer.DropIndex(h.BufferDir))
		}
		g.start()
		g.homes[0].Erase()
		g.homes[2].Stop()
		g.homes[1].Resume(g.Desktop.Signer(), "desktop").Shelf(g.shelf, 1<<30).Wake()
		laptop, err := g.homes[0].Start().TakeOver(g.Secret, g.homes[goldenHomes-1].Invite(), "laptop")
		must(t, err)
		laptop.Verify(slices.Concat(g.Local, g.Evicted))
	})
}

// newer raises the version of the frame that lies between two offsets of a file.
func newer(t *testing.T, path string, from, to int) []byte {
	content := []byte(readText(t, path))
	if to == 0 {
		to = len(content)
	}
	copy(content[from:], wire.Frame(200, bytes.Clone(content[from+1:to-4])))
	must(t, os.WriteFile(path, content, 0o600))
	return content
}

func TestNewerStateIsNamedAndLeftAlone(t *testing.T) {
	eachGolden(t, func(t *testing.T, g golden) {
		h, frames := g.homes[0], 0
		must(t, fs.WalkDir(os.DirFS(h.StateDir), ".", func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			path := filepath.Join(h.StateDir, name)
			was := []byte(readText(t, path))
			if _, err := wire.Unframe(1, was); err != nil {
				return nil
			}
			frames++
			content := newer(t, path, 0, 0)
			if err := h.TryOpen(); !errors.Is(err, wire.ErrNewer) || !strings.Contains(err.Error(), name) {
				t.Errorf("with a newer %s, opening gives %v", name, err)
			}
			if readText(t, path) != string(content) {
				t.Errorf("a newer %s was overwritten", name)
			}
			return os.WriteFile(path, was, 0o600)
		}))
		if frames < 4 {
			t.Errorf("only %d files were tried", frames)
		}

		path := lab.Files(filepath.Join(h.BufferDir, "archives"))[0]
		content := newer(t, path, len("PORCHARC"), 512)
		must(t, buffer.DropIndex(h.BufferDir))
		h.Launch()
		h.Await("it says why it waits", func(s status.Status) bool { return strings.Contains(strings.Join(s.Problems, ""), "newer Porch") })
		if readText(t, path) != string(content) {
			t.Error("a newer archive was overwritten")
		}
	})
}
