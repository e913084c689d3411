package ui

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
)

// computer is a paired one, with its page and a folder called work. The page is
// the service's, which never installs one.
type computer struct {
	*visitor
	device *companion.Device
	work   string
}

func newComputer(t testing.TB) computer {
	home := lab.NewHome(t, "home")
	home.InProcess = true
	home.Start()
	in, err := pairingForm{Code: home.Code(), Gateway: home.LAN, Name: "laptop"}.introduction()
	scenetest.Must(t, err)
	f := newFolders(t)
	d, err := companion.Setup(t.Context(), f, in, func(string, identity.Secret) error { return nil })
	scenetest.Must(t, err)
	t.Cleanup(d.Close)
	c := computer{serve(t, f, Service), d, filepath.Join(t.TempDir(), "work")}
	scenetest.Must(t, os.Mkdir(c.work, 0o700))
	return c
}

func (c computer) write(name, content string) {
	path := filepath.Join(c.work, name)
	scenetest.Must(c, os.MkdirAll(filepath.Dir(path), 0o700))
	scenetest.Must(c, os.WriteFile(path, []byte(content), 0o600))
}

// backUp returns the snapshot's ID.
func (c computer) backUp() string {
	job := &companion.BackupJob{Problem: func(path string, err error) { c.Errorf("%s: %v", path, err) }}
	job.Paths = []schedule.Path{schedule.Path(c.work)}
	made, err := c.device.Backup(c.Context(), job)
	scenetest.Must(c, err)
	return made.ID()
}

func (c computer) list(request listRequest) folderRows {
	return post[folderRows](c.visitor, "/api/files/list", request)
}

func TestALongFolderComesInPages(t *testing.T) {
	t.Parallel()
	c := newComputer(t)
	for i := range 2*rowsPerPage + 1 {
		c.write(fmt.Sprintf("photo %03d", i), "")
	}
	first := c.backUp()
	c.write("Zebra/new", "")
	at := location{c.backUp(), "work"}

	if got := c.list(listRequest{location: at}); got.Total != 202 || len(got.Rows) != rowsPerPage || got.Rows[0].Name != "Zebra" {
		t.Errorf("the first page has %d of %d, from %s", len(got.Rows), got.Total, got.Rows[0].Name)
	}
	if got := c.list(listRequest{location: at, Offset: 1 << 30}); len(got.Rows) != 2 || got.Rows[1].Name != "photo 200" {
		t.Errorf("the last page is %+v", got.Rows)
	}
	if got := c.list(listRequest{location: at, Filter: "PHOTO 19"}); got.Total != 10 {
		t.Errorf("the filter leaves %d", got.Total)
	}
	if got := c.list(listRequest{location: location{first, "work/Zebra"}}); got.Ref != "work" || len(got.Notes) != 1 {
		t.Errorf("a folder that is newer than its date leads to %q, with %q", got.Ref, got.Notes)
	}
}

func TestEveryNameFindsItsOwnVersions(t *testing.T) {
	t.Parallel()
	c := newComputer(t)
	names := []string{"a", "sub/a", "a [1]", "a*", `a\b`, "a ", " ", "a\xff"}
	var latest string
	for _, version := range []string{"old ", "newer "} {
		for _, name := range names {
			c.write(name, version+fmt.Sprintf("%q", name))
		}
		latest = c.backUp()
	}
	for _, name := range names {
		versions := post[[]row](c.visitor, "/api/files/versions", location{latest, ref("work/" + name)})
		if len(versions) != 2 {
			t.Errorf("%q has the versions %+v", name, versions)
			continue
		}
		if got := post[excerpt](c.visitor, "/api/files/excerpt", previewRequest{location: versions[1].location}); got.Text != fmt.Sprintf("old %q", name) {
			t.Errorf("the older version of %q is %q", name, got.Text)
		}
	}
}

func TestPuttingBackAsksBeforeWritingWhereThisComputerDoesNotBackUp(t *testing.T) {
	t.Parallel()
	c := newComputer(t)
	c.write("thesis", "text")
	request := restoreRequest{location: location{c.backUp(), "work/thesis"}}
	path := filepath.Join(c.work, "thesis")
	scenetest.Must(t, os.Remove(path))
	scenetest.Must(t, os.Remove(filepath.Join(c.device.State, "sources"))) // as after a recovery

	post[none](c.visitor, "/api/files/restore", request)
	var outcome restoreOutcome
	scenetest.Must(t, json.Unmarshal(c.awaitJob(restoreJob).Result, &outcome))
	if _, err := os.Stat(path); err == nil || outcome.Confirm == nil {
		t.Fatalf("it did not ask: %+v", outcome)
	}
	request.Allow = outcome.Confirm.Ref
	post[none](c.visitor, "/api/files/restore", request)
	j := c.awaitJob(restoreJob)
	if got, _ := os.ReadFile(path); string(got) != "text" {
		t.Errorf("got %q after %+v", got, j)
	}
}

func BenchmarkAFolderOf100000Files(b *testing.B) {
	c := newComputer(b)
	for i := range 100_000 {
		c.write(fmt.Sprintf("IMG_%06d.jpg", i), strings.Repeat("x", i%3))
	}
	at := location{c.backUp(), "work"}
	b.Run("open", func(b *testing.B) {
		for b.Loop() {
			c.server.views.drop()
			c.list(listRequest{location: at})
		}
	})
	b.Run("page", func(b *testing.B) {
		for b.Loop() {
			c.list(listRequest{location: at, Offset: 50_000})
		}
	})
	b.Run("filter", func(b *testing.B) {
		for b.Loop() {
			c.list(listRequest{location: at, Filter: "123"})
		}
	})
	b.Run("search", func(b *testing.B) {
		for b.Loop() {
			post[rows](c.visitor, "/api/files/search", searchRequest{Text: "img_09999"})
		}
	})
}
