package main

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/vault"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/disk"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

func deleteVault(t *testing.T, c *computer) *vault.Vault {
	t.Helper()
	folders, _ := c.folders()
	d, err := companion.Open(folders, func(string) {})
	scenetest.Must(t, err)
	t.Cleanup(d.Close)
	v, err := d.List(t.Context())
	scenetest.Must(t, err)
	for _, a := range v.Listing.Archives {
		scenetest.Must(t, v.Store.Delete(t.Context(), a.Name))
	}
	return v
}

// Ransomware deletes the vault, and leaves junk and a key of its own.
func TestAVaultKeepsItsKeyThroughRansomware(t *testing.T) {
	t.Parallel()
	c, words := paired(t)
	c.Write("words", []byte(words))
	c.expect(0, "", "backup", c.Source)
	v := deleteVault(t, c)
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
	if _, err := companion.Setup(t.Context(), folders, in, func(string, identity.Secret) error { return io.EOF }); !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
	winner.expect(0, "RECOVERY SHEET", "setup", "--code", home.Code(), "--gateway", home.LAN)
	late.expect(0, "VOID", "setup", "--code", home.Code(), "--gateway", home.LAN)
}

func TestASecondComputerJoinsOnlyTheHomeOfItsFingerprint(t *testing.T) {
	t.Parallel()
	first, words := paired(t)
	secret, _ := phrase.Parse(words)
	fingerprint := secret.Signer().Key().Fingerprint()
	first.expect(0, fingerprint, "status")

	second, impostor := unpaired(t, first.home), unpaired(t, newGateway(t))
	setup := func(home *lab.Home, more ...string) []string {
		return append([]string{"setup", "--code", home.Code(), "--gateway", home.LAN}, more...)
	}
	second.expect(exitFailed, "no home yet", setup(impostor.home, "--fingerprint", fingerprint)...)
	impostor.expect(0, "Home fingerprint", setup(impostor.home)...)
	second.expect(exitFailed, "not to be trusted", setup(impostor.home, "--fingerprint", fingerprint)...)
	second.expect(exitFailed, "not paired", "status")
	miscopied := strings.ToLower(strings.NewReplacer("-", " ", "0", "O", "1", "l").Replace(fingerprint))
	second.expect(0, "Home fingerprint: "+fingerprint, setup(first.home, "--fingerprint", miscopied)...)
}

func TestDamagedStateIsCuredByRecoverAndNewerStateIsLeftAlone(t *testing.T) {
	t.Parallel()
	c, words := paired(t)
	c.Write("words", []byte(words))
	c.expect(0, "", "backup", c.Source)
	recoverIt := func() []string {
		return []string{"recover", "--code", c.home.Code(), "--gateway", c.home.LAN, "--phrase-file", c.Path("words")}
	}
	for _, name := range []string{"device.key", "pairing"} {
		scenetest.Must(t, os.WriteFile(filepath.Join(c.state, name), []byte("noise"), 0o600))
		c.expect(exitFailed, name+"|porch recover", "snapshots")
		c.expect(0, "", recoverIt()...)
		c.expect(0, "src/words", "ls")
	}
	newer := wire.Frame(2, []byte("unknown"))
	for _, try := range []struct {
		file string
		args []string
	}{{"plan", []string{"schedule", c.Source}}, {"offer", []string{"hold", t.TempDir(), "--size", "1MB"}}, {"pairing", recoverIt()}} {
		path := filepath.Join(c.state, try.file)
		scenetest.Must(t, os.WriteFile(path, newer, 0o600))
		c.expect(exitFailed, try.file+"|newer Porch", try.args...)
		if now, _ := os.ReadFile(path); !bytes.Equal(now, newer) {
			t.Errorf("%s was overwritten", try.file)
		}
	}
}

func TestRecoveringANewerVaultSaysSo(t *testing.T) {
	t.Parallel()
	c, words := paired(t)
	c.Write("words", []byte(words))
	folders, _ := c.folders()
	d, err := companion.Open(folders, func(string) {})
	scenetest.Must(t, err)
	defer d.Close()
	content := append([]byte("porchv\x02\x03"), make([]byte, 100)...)
	scenetest.Must(t, d.Gateway.Put(t.Context(), archive.NameOf(archive.Snapshots, content), bytes.NewReader(content), int64(len(content))))
	for _, command := range []string{"snapshots", "prune", "check", "ls"} {
		c.expect(exitFailed, "newer Porch", command)
	}
	c.expect(exitFailed, "newer Porch", "backup", c.Source)
	unpaired(t, c.home).expect(exitFailed, "newer Porch", "recover", "--code", c.home.Code(), "--gateway", c.home.LAN, "--phrase-file", c.Path("words"))
}

func TestTakingOverAnotherComputersBackupStopsTheSchedule(t *testing.T) {
	t.Parallel()
	laptop, words := paired(t)
	desk := unpaired(t, laptop.home)
	desk.Write("words", []byte(words))
	pairing := func(verb string, more ...string) []string {
		return append([]string{verb, "--code", desk.home.Code(), "--gateway", desk.home.LAN}, more...)
	}
	desk.expect(0, "", pairing("setup", "--name", "desk")...)
	desk.expect(0, "", "schedule", desk.Source)
	folders, _ := desk.folders()
	for _, step := range []struct {
		name, says string
		paths      int
	}{{"", `"desk"`, 1}, {"laptop", "scheduled backups are off|has the 24 words", 0}} {
		desk.expect(0, step.says, pairing("recover", "--phrase-file", desk.Path("words"), "--name", step.name)...)
		if plan, err := folders.Plan(); err != nil || len(plan.Paths) != step.paths {
			t.Errorf("as %q the plan is %+v, %v", step.name, plan, err)
		}
	}
}

func TestAComputerDoesNotBringItsKeyIntoAnothersVaultOfItsName(t *testing.T) {
	t.Parallel()
	first, words := paired(t)
	first.Write("words", []byte(words))
	first.home.Stop()
	first.home.Flags = append(first.home.Flags, "--keep-deleted", "1s")
	first.home.Start()
	deleteVault(t, first)
	first.home.Await("the trash is empty", func(s status.Status) bool { return s.Vaults[0].TrashBytes == 0 })
	lab.Command(first.home, agent.CallRevoke, "laptop")
	second := unpaired(t, first.home)
	pairing := func(verb string, more ...string) []string {
		return append([]string{verb, "--code", first.home.Code(), "--gateway", first.home.LAN, "--name", "laptop"}, more...)
	}
	second.expect(0, "", pairing("setup")...)
	second.expect(0, "", "backup", second.Source)
	first.expect(exitFailed, "another computer's", pairing("recover", "--phrase-file", first.Path("words"))...)
	first.expect(exitFailed, "another computer's", "backup", first.Source)
}

func TestAResetRouterRecoversFromItsDiskWithoutACircle(t *testing.T) {
	t.Parallel()
	old, words := paired(t)
	old.Write("words", []byte(words))
	old.expect(0, "", "backup", old.Source)
	home := old.home
	home.Stop()
	lab.Empty(t, home.StateDir)
	home.Launch()
	home.Await("it refuses the disk", func(s status.Status) bool { return s.Buffer.Disk == disk.Different })
	lab.Command(home, agent.CallAdopt, true)
	home.Await("it has the disk", func(s status.Status) bool { return s.Buffer.Ready })
	fresh := unpaired(t, home)
	args := []string{"recover", "--code", home.Code(), "--gateway", home.LAN, "--phrase-file", old.Path("words")}
	fresh.expect(exitFailed, "--circle none", args...)
	fresh.expect(0, `"laptop"`, append(args, "--circle", "none")...)
	fresh.expect(0, "Restored 1 file", "restore", "latest", "--to", t.TempDir())
}
