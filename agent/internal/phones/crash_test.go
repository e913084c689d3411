package phones

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/phonebox"
	"github.com/porch-backup/porch/lan"
)

func someFiles() files {
	return files{"a": random(1000), "b": random(packSize + 1000), "c": random(1000), "empty": nil}
}

func TestWhatWasAcknowledgedOutlastsAStopAndALostIndex(t *testing.T) {
	r := newRig(t)
	want := r.put(someFiles())
	r.restart(func() {
		r.edit(r.spool(journalName), func(b []byte) []byte { return append(b, 0, 0, 0, 99, 1, 2, 3) })
		r.edit(r.spool(packPrefix), func(b []byte) []byte { return append(b, random(500)...) })
	})
	maps.Copy(want, r.put(files{"d": random(9)}))
	r.restart(func() { r.must(buffer.DropIndex(r.dir)) })
	r.expect(want)
}

// A power cut can undo the removal of a spool, and so can stop a flush or a salvage before its last step.
func TestSpoolsThatComeBackChangeNothing(t *testing.T) {
	r := newRig(t)
	want := r.put(files{"a": random(1000)})
	r.flush()
	// Applied twice, these would put the second file in the place of the first.
	r.do(201, "MOVE", "a", nil, "Destination: /b")
	want["b"] = want["a"]
	maps.Copy(want, r.put(files{"a": random(1000)}))
	spools := filepath.Join(r.dir, "spools")
	copied := filepath.Join(t.TempDir(), "spools")
	r.must(os.CopyFS(copied, os.DirFS(spools)))
	r.flush()
	for _, loseIndex := range []bool{false, false, true} {
		r.restart(func() {
			r.must(os.CopyFS(spools, os.DirFS(copied)))
			if loseIndex {
				r.must(buffer.DropIndex(r.dir))
			}
		})
		r.expect(want)
	}
}

func TestDamageToAnOpenPackOrTheJournalCostsOneFileWhichThePhoneSendsAgain(t *testing.T) {
	for _, spool := range []string{packPrefix, journalName} {
		t.Run(spool, func(t *testing.T) {
			r := newRig(t)
			want := r.put(files{"a": random(1000), "b": random(1000)})
			info, err := os.Stat(r.spool(spool))
			r.must(err)
			maps.Copy(want, r.put(files{"c": random(1000)}))
			r.restart(func() {
				r.edit(r.spool(spool), func(b []byte) []byte {
					b[info.Size()-20] ^= 1
					return b
				})
			})
			b := want["b"]
			delete(want, "b")
			r.expect(want)
			r.do(404, "HEAD", "b", nil)
			maps.Copy(want, r.put(files{"b": b}))
			r.expect(want)
		})
	}
}

func TestABrokenUploadLeavesNeitherItsNameNorItsRoom(t *testing.T) {
	r := newRig(t)
	want := r.put(files{"a": random(1000)})
	for _, size := range []int{packSize / 2, 8 * packSize} {
		before := r.stored()
		rest, finish := r.beginUpload("a", random(size))
		rest.CloseWithError(errors.New("the phone has left"))
		finish()
		r.awaitUploadsEnded()
		// Its start stays only if the pack that it shares has been closed.
		if grown := r.stored() - before; grown > int64(size/4) {
			t.Errorf("a broken upload of %d bytes has left %d", size, grown)
		}
		maps.Copy(want, r.put(files{fmt.Sprint("after", size): random(1000)}))
	}
	r.expect(want)
}

func TestAFlushDoesNotWaitForAnUploadAndSaysThatOneIsUnderWay(t *testing.T) {
	r := newRig(t)
	want := r.put(files{"a": random(1000)})
	video := random(3 * packSize)
	rest, finish := r.beginUpload("video", video[:packSize/2])
	if !r.flush().Uploading {
		t.Error("the start of the video looks like space to free")
	}
	r.expect(want)
	_, err := rest.Write(video[packSize/2:])
	r.must(errors.Join(err, rest.Close()))
	if status := finish(); status != 201 || r.flush().Uploading {
		t.Errorf("the video ended in %d", status)
	}
	want["video"] = video
	r.expect(want)
}

func TestAnUploadDoesNotOutlastItsCredential(t *testing.T) {
	r := newRig(t)
	rest, finish := r.beginUpload("video", random(packSize/2))
	b, s := r.ready()
	config := *s.config
	config.Credential = &phonebox.Credential{User: "another"}
	r.must(errors.Join(b.reconfigure(s, config), rest.Close()))
	if status := finish(); status != 401 {
		t.Errorf("it ended in %d", status)
	}
}

func TestUploadsAtOnceAndFlushesBetweenThemLoseNothing(t *testing.T) {
	r := newRig(t)
	want := files{}
	var phones sync.WaitGroup
	for i := range maxUploadsEach {
		mine := files{fmt.Sprint(i, "a"): random(1 + i*30_000), fmt.Sprint(i, "b"): random(100), fmt.Sprint(i, "c"): random(packSize)}
		maps.Copy(want, mine)
		phones.Go(func() {
			for name, content := range mine {
				if err := r.Put(t.Context(), name, content, 1); err != nil {
					t.Error(err)
				}
				if i == 0 {
					r.boxes.flushAll()
				}
			}
		})
	}
	phones.Wait()
	r.restart(func() {})
	r.expect(want)
}

func TestAFullJournalBecomesALogWithinTheLimit(t *testing.T) {
	r := newRig(t)
	folder := ""
	for range 2 {
		folder += strings.Repeat("x", 700) + "/"
		r.do(201, "MKCOL", folder, nil)
	}
	const count = listPage + 10
	for i := range count {
		r.do(201, "MKCOL", fmt.Sprint(folder, strings.Repeat("y", 600), i), nil)
	}
	b, _ := r.ready()
	if logs, err := b.listLogs(); err != nil || len(logs) != 2 {
		t.Errorf("there are %d logs (%v); want the phone's first, and a full one", len(logs), err)
	}
	r.restart(func() { r.must(buffer.DropIndex(r.dir)) })
	if listed, err := r.List(t.Context(), folder); err != nil || len(listed) != count {
		t.Errorf("the folder has %d of %d entries (%v)", len(listed), count, err)
	}
}

func TestTheListingFollowsArchivesThatGoAndComeBack(t *testing.T) {
	r := newRig(t)
	first := r.put(files{"a": random(1000)})
	r.flush()
	second := r.put(files{"b": random(1000)})
	r.flush()
	both := maps.Clone(first)
	maps.Copy(both, second)
	v := r.boxes.vaults
	listing, err := v.List(testVault, archive.Name{})
	r.must(err)
	for _, a := range listing.Archives {
		const firstPack, firstLog = 2, 3 // after the log that added the phone
		if a.Number != firstPack && a.Number != firstLog {
			continue
		}
		r.must(v.Delete(testVault, []archive.Name{a.Name}))
		r.expect(second)
		_, err := v.Undelete(testVault, 0)
		r.must(err)
		r.expect(both)
	}
}

func TestWhatIsOpenCountsAsBufferedUntilItIsAnArchive(t *testing.T) {
	r := newRig(t)
	buffered := func() int64 { return r.boxes.vaults.Buffer.Vaults()[testVault].Bytes.Buffered }
	before := buffered()
	r.put(files{"a": random(100_000)})
	if open := buffered() - before; open < 100_000 {
		t.Errorf("%d bytes count as buffered", open)
	}
	b, s := r.ready()
	b.gate.Lock()
	wasDue := b.journal.due()
	b.journal.changed = b.journal.changed.Add(-idleFlush)
	b.gate.Unlock()
	b.needed.Fire()
	r.eventually("the idle box is flushed", func() bool { return r.boxes.vaults.Buffer.Vaults()[testVault].LastSnapshot != 0 })
	_, err := b.flushIf(s, (*journal).due) // only to wait for the end of that
	r.must(err)
	listing, err := r.boxes.vaults.List(testVault, archive.Name{})
	r.must(err)
	var archived int64
	for _, a := range listing.Archives {
		archived += a.Size
	}
	if wasDue || buffered() != archived {
		t.Errorf("it was due at once: %v; %d bytes are buffered, and %d in archives", wasDue, buffered(), archived)
	}
}

func TestFilesOutOfReachAreCalledAbsentOnlyIfOtherHomesAnswer(t *testing.T) {
	r := newRig(t)
	r.put(files{"a": random(1000)})
	r.flush()
	b, _ := r.ready()
	listing, err := b.vaults.List(testVault, archive.Name{})
	r.must(err)
	pack := b.idOf(listing.Archives[len(listing.Archives)-1].Name)
	r.must(errors.Join(os.Remove(filepath.Join(r.dir, "archives", pack.String()[:1], pack.String())), b.vaults.Buffer.CheckArchive(pack)))
	r.ready()
	r.outlook.Store(&lan.Status{Circle: "ticket", K: 2, HomesOnline: 1})
	r.do(503, "HEAD", "a", nil)
	r.do(503, "PROPFIND", "", nil)
	r.outlook.Store(&lan.Status{Circle: "ticket", K: 2, HomesOnline: 2})
	r.do(404, "HEAD", "a", nil)
}

func TestASalvageThatKeepsFailingStoresItsLogsOnce(t *testing.T) {
	r := newRig(t)
	want := r.put(files{"a": random(1000)})
	b, s := r.ready()
	b.gate.Lock()
	b.setFault(errLoading)
	b.abandonSpools()
	// A folder with something in it, in the journal's place, cannot be removed.
	journal := r.spool(journalName)
	err := errors.Join(os.Remove(journal), os.MkdirAll(filepath.Join(journal, "x"), 0o700))
	first, second := b.salvage(t.Context(), s.sealer), b.salvage(t.Context(), s.sealer)
	logs, listErr := b.listLogs()
	err = errors.Join(err, listErr, os.RemoveAll(journal))
	b.gate.Unlock()
	if r.must(err); first == nil || second == nil || len(logs) != 3 {
		t.Errorf("the tries gave %v and %v, and there are %d logs", first, second, len(logs))
	}
	r.expect(want)
}
