package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/lan"
)

// Ransomware deletes the vault, and leaves junk and a key of its own.
func TestAVaultKeepsItsKeyThroughRansomware(t *testing.T) {
	t.Parallel()
	c, words := paired(t)
	c.Write("words", []byte(words))
	c.expect(0, "", "backup", c.Source)
	folders, _ := c.folders()
	d, err := companion.Open(folders, func(string) {})
	scenetest.Must(t, err)
	defer d.Close()
	v, err := d.List(t.Context())
	scenetest.Must(t, err)
	for _, a := range v.Listing.Archives {
		scenetest.Must(t, v.Store.Delete(t.Context(), a.Name))
	}
	pairAgain := func(verb string, more ...string) []string {
		return append([]string{verb, "--code", c.home.Code(), "--gateway", c.home.LAN, "--name", "laptop"}, more...)
	}

	// The same computer, having lost its pairing, makes no second key.
	scenetest.Must(t, os.Remove(filepath.Join(c.state, "pairing")))
	c.expect(exitFailed, "porchd undelete", pairAgain("setup")...)
	c.expect(exitFailed, "porchd undelete", pairAgain("recover", "--phrase-file", c.Path("words"))...)

	secret, _ := phrase.Parse(words)
	home, _ := secret.Home()
	bait, err := pack.NewKey().Wrap(home.Wrap)
	scenetest.Must(t, err)
	for _, content := range [][]byte{scenetest.Random(1, 1200), bait} {
		scenetest.Must(t, v.Store.Put(t.Context(), archive.NameOf(archive.Keys, content), content))
	}
	fresh := unpaired(t, c.home)
	fresh.expect(exitFailed, "porchd undelete", pairAgain("recover", "--phrase-file", c.Path("words"))...)
	lab.Command(c.home, agent.CallUndelete, agent.Undelete{})
	fresh.expect(0, "keys that Porch did not write", pairAgain("recover", "--phrase-file", c.Path("words"))...)
	fresh.expect(0, "Restored 1 file", "restore", "latest", "--to", t.TempDir())
}

func TestAPhraseThatNeverCountedIsCalledVoid(t *testing.T) {
	t.Parallel()
	home := newGateway(t)
	late, winner := unpaired(t, home), unpaired(t, home)
	code, _ := lan.ParseCode(home.Code())
	folders, _ := late.folders()
	in := companion.Introduction{Code: code, Address: home.LAN, OnWait: func(string) {}}
	if _, err := companion.Setup(t.Context(), folders, in, func(string, []string) error { return io.EOF }); !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
	winner.expect(0, "RECOVERY SHEET", "setup", "--code", home.Code(), "--gateway", home.LAN)
	late.expect(0, "VOID", "setup", "--code", home.Code(), "--gateway", home.LAN)
}
