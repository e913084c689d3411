package e2e_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/repos"
	"github.com/porch-backup/porch/internal/lab"
)

func TestResticBacksUpPrunesAndRestoresAlsoAfterAFire(t *testing.T) {
	t.Parallel()
	const bufferSize = 20 << 20
	c := lab.NewCircle(t, lab.Spec{Homes: 6, Standalone: true, Flags: []string{"--redundancy", "3/5", "--buffer-size", "20MiB"}})
	home, folder := c.Homes[0], lab.Folder(t, 160, 400_000)
	phrase := home.Setup("laptop").Phrase
	restic := newResticShell(t, home, "photos")
	restic.run("init").OK()
	restic.run("backup", folder).OK()

	// Dropping a few files here and there leaves prune with packs to rewrite.
	for _, name := range []string{"album0/img0000.jpg", "album1/img0070.jpg", "album2/img0140.jpg"} {
		if err := os.Remove(filepath.Join(folder, name)); err != nil {
			t.Fatal(err)
		}
	}
	lab.AddFiles(t, folder, "new", 4, 400_000)
	restic.run("backup", folder).OK()
	restic.run("forget", "--keep-last", "1", "--prune", "--max-unused", "0").OK()
	if left := lab.JSON[[]json.RawMessage](restic.run("snapshots", "--json")); len(left) != 1 {
		t.Fatalf("%d snapshots are left", len(left))
	}
	restic.run("check", "--read-data").OK()
	restic.restores(folder)
	s := home.Await("all is safe", isSafe)
	if v := s.Vaults[1]; v.Name != "restic:photos" || v.Stages.Total() < 3*bufferSize || v.TrashBytes == 0 || s.Buffer.Used > bufferSize {
		t.Fatalf("the repository is %+v, and the buffer %+v", v, s.Buffer)
	}

	home.Erase()
	c.Homes[2].Erase()
	c.Homes[4].Erase()
	replacement := c.NewHome().Start()
	replacement.Porchd("restic", "photos").Fails(1, "porch recover")
	_, result := replacement.Recover(phrase, c.Ticket)
	result.OK()

	// The holders' trash comes back too, so the forgotten snapshot must be whole.
	restic = newResticShell(t, replacement, "photos")
	if back := lab.JSON[[]json.RawMessage](restic.run("snapshots", "--json")); len(back) != 2 {
		t.Fatalf("%d snapshots came back", len(back))
	}
	restic.run("check", "--read-data").OK()
	restic.restores(folder)
	lab.AddFiles(t, folder, "later", 1, 100_000)
	restic.run("backup", folder).OK()
	restic.run("forget", "--keep-last", "1", "--prune").OK()
	restic.run("check").OK()
}

func TestRansomwareWithResticsCredentialDestroysNothing(t *testing.T) {
	t.Parallel()
	home, folder := lab.NewHome(t, "home").Start(), lab.Folder(t, 3, 100_000)
	home.Pair("laptop")
	restic := newResticShell(t, home, "photos", "--append-only")
	restic.run("init").OK()
	restic.run("backup", folder).OK()

	careful, ransomware := newRESTClient(t, home, "photos", "--append-only"), newRESTClient(t, home, "photos")
	for _, kind := range []string{"snapshots/", "index/", "data/", "keys/"} {
		var names []string
		if err := json.Unmarshal([]byte(ransomware.expect(200, "GET", kind, nil)), &names); err != nil || len(names) == 0 {
			t.Fatalf("%s has %q: %v", kind, names, err)
		}
		for _, name := range names {
			careful.expect(403, "DELETE", kind+name, nil)
			ransomware.expect(200, "DELETE", kind+name, nil)
			ransomware.expect(404, "HEAD", kind+name, nil)
		}
	}
	ransomware.expect(200, "DELETE", "config", nil)
	ransomware.expect(200, "POST", "config", []byte("pay up"))

	credentials := lab.JSON[[]repos.Credential](home.Porchd("restic", "--list", "--json"))
	if table := home.Porchd("restic", "--list").OK(); len(credentials) != 3 || strings.Count(table, "append-only") != 2 {
		t.Fatalf("the credentials are %+v:\n%s", credentials, table)
	}
	home.Porchd("restic", "--revoke", credentials[2].ID).OK()
	ransomware.expect(401, "GET", "config", nil)
	home.Porchd("undelete", "photos").OK()
	home.Kill()
	home.Start()
	restic.restores(folder)

	home.Porchd("restic", "--revoke", "photos").OK()
	if r := restic.run("snapshots"); r.Code == 0 || !strings.Contains(r.Stderr, "unknown or revoked") {
		t.Errorf("with a revoked credential restic says %q", r.Stderr)
	}
	home.Porchd("restic").Fails(2, "NAME is missing")
	home.Porchd("restic", "../photos").Fails(2, "cannot name a repository")
	home.Porchd("restic", "photos", "--revoke", "--append-only").Fails(2, "stand alone")
}
