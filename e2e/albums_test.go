package e2e_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
)

const summer = "Summer by the lake"

// albumCircle is an owner, its holders, and readers that hold nothing. Its coordinator is a program of its own.
type albumCircle struct {
	*lab.Circle
	t                testing.TB
	owner            *lab.Home
	holders, readers []*lab.Home
	laptop           *lab.Device
	folder           string
}

func newAlbumCircle(t testing.TB, redundancy string, holders, readers int, coordinatorFlags ...string) *albumCircle {
	c := &albumCircle{Circle: lab.NewCircle(t, lab.Spec{
		Homes: 1 + holders, Standalone: true, Flags: []string{"--redundancy", redundancy}, CoordinatorFlags: coordinatorFlags,
	}), t: t, folder: lab.Folder(t, 9, 400_000)}
	c.owner = c.Homes[0]
	c.holders = slices.Clone(c.Homes[1:])
	c.laptop = c.owner.Setup("laptop")
	c.Holders(c.owner)
	for range readers {
		c.readers = append(c.readers, c.Add("--offer", "0"))
	}
	return c
}

func (c *albumCircle) share(title, audience string) (link string) {
	c.t.Helper()
	return lab.JSON[struct{ Link string }](c.laptop.Porch("share", c.folder, "--with", audience, "--title", title, "--wait", "safe", "--json")).Link
}

// follower sets a computer up in a home, and gives it a link.
func follower(h *lab.Home, link string) *lab.Device {
	d := h.Setup("tablet")
	d.Porch("follow", link).OK()
	return d
}

// fetches fails the test unless the album is exactly the folder.
func (c *albumCircle) fetches(d *lab.Device, title string, flags ...string) {
	c.t.Helper()
	to := c.t.TempDir()
	d.Porch(append([]string{"fetch", title, "--to", to}, flags...)...).OK()
	lab.SameTree(c.t, c.folder, filepath.Join(to, "photos"))
}

type listedAlbum struct {
	Title                    string
	Mine                     bool
	Audiences                []string
	Keep, Endangered, Pinned bool
}

func albumsOf(d *lab.Device, words ...string) []listedAlbum {
	return lab.JSON[[]listedAlbum](d.Porch(append([]string{"shared", "--json"}, words...)...))
}

func killAll(homes ...*lab.Home) {
	for _, h := range homes {
		h.Kill()
	}
}

func copiesOn(h *lab.Home) []string { return lab.Files(filepath.Join(h.BufferDir, "copies")) }
func pinsOn(h *lab.Home) []string   { return lab.Files(filepath.Join(h.BufferDir, "albums", "pinned")) }

func TestAnAlbumIsReadWithoutItsOwnerAndThenWithoutItsHolders(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "2/3", 3, 3)
	if err := os.WriteFile(filepath.Join(c.folder, "diary.txt"), []byte("we saw an otter at dawn"), 0o600); err != nil {
		t.Fatal(err)
	}
	link := c.share(summer, "grandparents")
	first, second, third := c.readers[0].Setup("tablet"), c.readers[1].Setup("tablet"), c.readers[2].Setup("tablet")
	c.readers[2].Await("it knows the circle", func(s status.Status) bool { return s.Circle.HomesOnline == 6 })
	c.owner.Kill()
	c.Coordinator.Process.Kill()

	first.Porch("follow", link).OK()
	if found := albumsOf(first, "LAKE"); len(found) != 1 || found[0].Title != summer || len(albumsOf(first, "winter")) != 0 {
		t.Fatalf("a search by one word found %+v", found)
	}
	c.fetches(first, summer)

	killAll(c.holders...)
	second.Porch("follow", link).OK()
	c.fetches(second, summer)

	// The third can read only from the first, whose copies have been changed.
	c.readers[1].Kill()
	largest := slices.MaxFunc(copiesOn(c.readers[0]), func(a, b string) int { return int(lab.Size(a) - lab.Size(b)) })
	content, _ := os.ReadFile(largest)
	content[len(content)/2] ^= 1
	if err := os.WriteFile(largest, content, 0o600); err != nil {
		t.Fatal(err)
	}
	third.Porch("follow", link).OK()
	to := t.TempDir()
	third.Porch("fetch", summer, "--to", to).Fails(1, "copies are damaged")
	for _, path := range lab.Files(to) {
		got, _ := os.ReadFile(path)
		if want, _ := os.ReadFile(filepath.Join(filepath.Dir(c.folder), path[len(to):])); !bytes.Equal(got, want) {
			t.Errorf("the failed fetch left %s, which is not the sender's", path)
		}
	}

	photo, _ := os.ReadFile(lab.Files(c.folder)[0])
	secrets := []string{"Summer", "the lake", "grandparents", "diary.txt", "img0000", "an otter", string(photo[70_000:70_016]), link[len(link)-40:]}
	places := map[string]string{"the coordinator's log": c.Coordinator.Log.String()}
	dirs := []string{c.Coordinator.StateDir}
	for _, h := range c.Homes {
		places[h.Name+"'s log"] = h.Log.String()
		dirs = append(dirs, h.StateDir, h.BufferDir)
	}
	for _, dir := range dirs {
		for _, path := range lab.Files(dir) {
			if lab.Size(path) > 8<<20 {
				continue // the ballast, and the index's sparse files
			}
			content, _ := os.ReadFile(path)
			places[path] = path[len(dir):] + string(content)
		}
	}
	for where, content := range places {
		for _, secret := range secrets {
			if strings.Contains(content, secret) {
				t.Errorf("%q is in %s", secret, where)
			}
		}
	}
}

func TestAnAlbumIsReadInAFleetWhoseViewsArePartial(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "2/3", 3, 0, "--small-circle", "1")
	link := c.share(summer, "family")
	// These ask for more holders than there are homes, so they get no group, and know nobody.
	far := []*lab.Home{c.Add("--offer", "0", "--redundancy", "8/16"), c.Add("--offer", "0", "--redundancy", "8/16")}
	c.owner.Kill()
	first := follower(far[0], link)
	if members := far[0].Status().Circle.Members; slices.ContainsFunc(members, func(m status.Home) bool { return m.Name == c.owner.Name }) {
		t.Fatalf("the reader's view has the owner: %+v", members)
	}
	if found := albumsOf(first, "summer"); len(found) != 1 {
		t.Fatalf("the search found %+v", found)
	}
	c.fetches(first, summer)
	killAll(c.holders...)
	c.fetches(follower(far[1], link), summer)
}

func TestReadersPinAnAlbumOnlyWhileItIsEndangered(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "2/4", 4, 3)
	link := c.share(summer, "family")
	keeper, other := follower(c.readers[0], link), follower(c.readers[1], link)
	c.fetches(keeper, summer, "--keep")
	c.fetches(other, summer)
	await := func(pinned bool) {
		t.Helper()
		lab.Eventually(t, func() error {
			a := albumsOf(keeper)[0]
			return lab.Unless(a.Keep && a.Pinned == pinned && (len(pinsOn(c.readers[0])) > 0) == pinned, "%+v, with %d pins", a, len(pinsOn(c.readers[0])))
		})
	}
	await(false)
	killAll(c.holders[0], c.holders[1])
	await(true)
	if pins := pinsOn(c.readers[1]); len(pins) > 0 {
		t.Errorf("a reader that did not choose to keep the album has pinned %d archives", len(pins))
	}
	c.holders[0].Start() // half the spare blocks are still lost, which is not over half
	await(false)

	// What has left the cache is fetched again, from the k blocks that remain.
	c.owner.Erase()
	c.readers[1].Kill()
	lab.Empty(t, filepath.Join(c.readers[0].BufferDir, "copies"))
	c.holders[0].Kill()
	await(true)
	for _, h := range c.holders {
		h.Erase()
	}
	c.readers[0].Kill()
	lab.Empty(t, filepath.Join(c.readers[0].BufferDir, "copies"))
	c.readers[0].Start()
	c.fetches(follower(c.readers[2], link), summer)
}

func TestAlbumsAndAudiencesOutliveAFireAndAnOldHolder(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "2/3", 3, 1)
	old := c.holders[2]
	old.Stop()
	old.Binary = lab.Released(t, "porchd")
	old.Start()
	outdated := c.share(summer, "family")
	c.share("Withdrawn", "family")
	c.laptop.Porch("unshare", "withdrawn").OK()
	link := lab.JSON[struct{ Link string }](c.laptop.Porch("audience", "renew", "family", "--json")).Link
	c.share(summer, "family")
	c.laptop.Porch("backup", c.folder, "--wait", "safe").OK()
	if held := old.Status().Held; held.OnGatewayBytes < lab.Size(c.folder) {
		t.Errorf("the 0.1.0 holder has %+v, which is less than half the album and half the backup", held)
	}
	c.owner.Erase()
	reader := follower(c.readers[0], link)
	c.fetches(reader, summer)

	c.holders[0].Kill() // so the recovery needs the old holder's blocks
	replacement := c.NewHome().Start()
	laptop, recovered := replacement.Recover(c.laptop.Phrase, c.Ticket)
	recovered.OK()
	if mine := albumsOf(laptop); len(mine) != 1 || !mine[0].Mine || !slices.Equal(mine[0].Audiences, []string{"family"}) {
		t.Fatalf("after the fire the owner has %+v", mine)
	}
	if audiences := lab.JSON[[]struct{ Link string }](laptop.Porch("audience", "list", "--json")); len(audiences) != 1 || audiences[0].Link != link {
		t.Errorf("after the fire the links are %+v, not %s", audiences, link)
	}
	c.fetches(laptop, summer)

	lab.AddFiles(t, c.folder, "later", 1, 100_000)
	again := lab.JSON[struct {
		Link string
		Sent int64 `json:"sent_bytes"`
	}](laptop.Porch("share", c.folder, "--with", "Family", "--title", summer, "--wait", "offsite", "--json"))
	if again.Link != link || again.Sent < 100_000 || again.Sent > 110_000 {
		t.Errorf("sharing 100 kB more gave %+v", again)
	}
	c.fetches(reader, summer)
	reader.Porch("follow", outdated).Fails(1, "outdated")
}

func TestAWithdrawalReachesAHolderThatWasOff(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "1/2", 2, 3)
	link := c.share(summer, "family")
	keeper, unaware := follower(c.readers[0], link), follower(c.readers[1], link)
	c.fetches(keeper, summer, "--keep")
	killAll(c.holders[1], c.readers[1])
	lab.Eventually(t, func() error { return lab.Unless(len(pinsOn(c.readers[0])) > 0, "the album is not pinned") })

	if said := c.laptop.Porch("unshare", summer); said.OK() == "" || !strings.Contains(said.Stderr, "1 of 2 have not") {
		t.Errorf("unshare did not tell of the holder that is off: %+v", said)
	}
	lab.Eventually(t, func() error { return lab.Unless(len(pinsOn(c.readers[0])) == 0, "the withdrawn album is still pinned") })
	keeper.Porch("fetch", summer, "--to", t.TempDir()).Fails(1, "withdrawn")

	// Only the other holder is left to tell it.
	killAll(c.owner, c.readers[0])
	grantsOn := func(h *lab.Home) (content []byte) {
		for _, path := range lab.Files(filepath.Join(h.BufferDir, "albums", "grants")) {
			file, _ := os.ReadFile(path)
			content = append(content, file...)
		}
		return content
	}
	c.holders[1].Start()
	lab.Eventually(t, func() error {
		return lab.Unless(bytes.Equal(grantsOn(c.holders[0]), grantsOn(c.holders[1])), "the holders' grants differ")
	})
	c.holders[0].Kill()
	c.readers[1].Start()
	unaware.Porch("fetch", summer, "--to", t.TempDir()).Fails(1, "withdrawn")
	if albums := albumsOf(follower(c.readers[2], link)); len(albums) > 0 {
		t.Errorf("a new reader sees %+v", albums)
	}
}

func TestALinkOpensOnlyWhatItShould(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "1/2", 2, 1)
	link := c.share(summer, "family")
	c.share("The office party", "colleagues")
	reader := c.readers[0].Setup("tablet")
	reader.Porch("fetch", summer, "--to", t.TempDir()).Fails(1, "follows no link")
	reader.Porch("follow", link[:len(link)-9]).Fails(1, "cut short or mistyped")
	reader.Porch("follow", c.Ticket).Fails(1, "ticket for joining")
	stranger := lab.NewHome(t, "stranger").Start()
	outsider := stranger.Setup("desktop")
	outsider.Porch("follow", link).Fails(1, "in no circle")
	foreign := lab.JSON[struct{ Link string }](outsider.Porch("share", c.folder, "--with", "all", "--title", "Elsewhere", "--json")).Link
	reader.Porch("follow", foreign).Fails(1, "not in this home's circle")

	reader.Porch("follow", "<"+link[:60]+"\n"+link[60:]+">").OK()
	reader.Porch("fetch", "The office party", "--to", t.TempDir()).Fails(1, "no album called")
	to := t.TempDir()
	reader.Porch("fetch", "summer", "--to", to).OK()
	before := lab.Size(c.folder)

	renewed := lab.JSON[struct{ Link string }](c.laptop.Porch("audience", "renew", "family", "--json")).Link
	lab.AddFiles(t, c.folder, "later", 2, 50_000)
	if err := os.WriteFile(lab.Files(c.folder)[0], []byte("retouched"), 0o600); err != nil {
		t.Fatal(err)
	}
	c.share(summer, "family")
	c.share("Autumn", "family")
	reader.Porch("fetch", "Autumn", "--to", to).Fails(1, "outdated")
	reader.Porch("fetch", summer, "--to", to).OK()
	if lab.Size(to) != before {
		t.Errorf("the old link fetched %d bytes, and the album had %d when it was renewed", lab.Size(to), before)
	}
	reader.Porch("follow", renewed).OK()
	if said := reader.Porch("fetch", summer, "--to", to); said.OK() == "" || strings.Contains(said.Stderr, "outdated") {
		t.Errorf("with the new link: %+v", said)
	}
	lab.SameTree(t, c.folder, filepath.Join(to, "photos"))

	// A holder reads like any other home, and so does another computer of the owner's.
	c.fetches(follower(c.holders[0], renewed), "Autumn")
	c.fetches(follower(c.owner, renewed), "Autumn")
}

func TestALargeAlbumPassesThroughASmallGateway(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "1/2", 2, 0)
	lab.AddFiles(t, c.folder, "video", 4, 6<<20)
	link := c.share(summer, "family")
	const bufferSize = 8 << 20
	small := c.Add("--offer", "0", "--buffer-size", "8MiB")
	reader := follower(small, link)
	c.fetches(reader, summer, "--keep")
	c.holders[0].Kill()
	lab.Eventually(t, func() error {
		said := reader.Porch("shared").OK()
		return lab.Unless(strings.Contains(said, "raise its buffer_size"), "%s", said)
	})
	if used := lab.Size(filepath.Join(small.BufferDir, "copies"), filepath.Join(small.BufferDir, "albums")); used > bufferSize {
		t.Errorf("the album takes %d bytes of a buffer of %d", used, bufferSize)
	}
	// The copies give way to the home's own backup.
	own := lab.Folder(t, 4, 1<<20)
	reader.Porch("backup", own).OK()
	reader.Restores(own)
}

func TestAnAlbumWaitsForAPauseAndThenComesFromTheDepot(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "2/3", 3, 1, "--depot", filepath.Join(t.TempDir(), "depot"), "--depot-policy", "all")
	reader := follower(c.readers[0], c.share(summer, "family"))
	killAll(c.owner, c.holders[0], c.holders[1])
	c.holders[2].Porchd("pause", "1h").OK()
	to := t.TempDir()
	var said lab.Log
	fetch := lab.Start(t, []string{"PORCH_HOME=" + reader.Dir}, &said, lab.Program(t, "porch"), "fetch", summer, "--to", to)
	lab.Eventually(t, func() error {
		return lab.Unless(strings.Contains(said.String(), "paused its uploads"), "%s", said.String())
	})
	if copies := copiesOn(c.readers[0]); len(copies) > 0 {
		t.Errorf("a paused holder sent %d archives", len(copies))
	}
	c.holders[2].Porchd("resume").OK()
	fetch.Wait().OK()
	lab.SameTree(t, c.folder, filepath.Join(to, "photos"))
}

// BenchmarkOwnersUpload reports what the owner's gateway sends, all packets counted, from
// before the share until the last reader has the album.
func BenchmarkOwnersUpload(b *testing.B) {
	for name, readers := range map[string]int{"1 reader": 1, "10 readers": 10} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				c := newAlbumCircle(b, "2/3", 3, readers)
				c.folder = lab.Folder(b, 20, 1_000_000)
				var devices []*lab.Device
				for _, h := range c.readers {
					devices = append(devices, h.Setup("tablet"))
				}
				sent := func() float64 { return float64(c.owner.Status().WAN.SentBytes) / 1e6 }
				before := sent()
				link := c.share(summer, "family")
				shared := sent()
				var fetches []*lab.Process
				for _, d := range devices {
					d.Porch("follow", link).OK()
					fetches = append(fetches, d.Start("fetch", summer, "--to", b.TempDir()))
				}
				for _, fetch := range fetches {
					fetch.Wait().OK()
				}
				b.ReportMetric(sent()-before, "MB-sent")
				b.ReportMetric(sent()-shared, "MB-sent-after-share")
			}
		})
	}
}

func TestTheLastVersionStandsInUntilTheNextHasLeftItsHome(t *testing.T) {
	t.Parallel()
	c := newAlbumCircle(t, "1/2", 2, 1)
	c.laptop.Porch("backup", lab.Folder(t, 1, 10), "--wait", "safe").OK()
	reader := follower(c.readers[0], c.share(summer, "family"))
	c.owner.Porchd("pause", "1h").OK()
	larger := filepath.Join(t.TempDir(), "photos")
	if err := os.CopyFS(larger, os.DirFS(c.folder)); err != nil {
		t.Fatal(err)
	}
	lab.AddFiles(t, larger, "later", 2, 100_000)
	c.laptop.Porch("share", larger, "--with", "family", "--title", summer).OK()
	if listed := lab.JSON[[]struct{ Files int }](reader.Porch("shared", "--json")); len(listed) != 1 || listed[0].Files != 11 {
		t.Fatalf("the reader sees %+v", listed)
	}
	c.owner.Erase()
	c.fetches(reader, summer)

	// The state that burnt had not replaced the one before it either.
	laptop, recovered := c.NewHome().Start().Recover(c.laptop.Phrase, c.Ticket, "--name", "laptop")
	recovered.OK()
	c.fetches(laptop, summer)
}
