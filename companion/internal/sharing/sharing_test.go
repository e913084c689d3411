package sharing

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

var makeGolden = flag.Bool("make-golden", false, "write testdata/album1.json, before the format's first release only")

// fakeGateway keeps one device's state and archives in memory.
type fakeGateway struct {
	mu       sync.Mutex
	State    []byte
	Archives map[string][]byte
	// putsLeft, if positive, counts down to a refusal.
	putsLeft int
}

func (g *fakeGateway) RoundTrip(req *http.Request) (*http.Response, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	mux := wire.NewMux()
	album.CallLoad.Handle(mux, func(*http.Request, wire.None) (album.State, error) {
		state, _ := wire.Decode[album.State](g.State)
		return state, nil
	})
	album.CallSave.Handle(mux, func(_ *http.Request, state album.State) (wire.None, error) {
		g.State = wire.Encode(state)
		return wire.None{}, nil
	})
	album.CallProgress.Handle(mux, func(*http.Request, album.ID) (album.Progress, error) { return album.Progress{}, nil })
	album.CallArchives.Handle(mux, func(_ *http.Request, q album.ArchivesAfter) (page []archive.Info, _ error) {
		for _, content := range g.Archives {
			if q.After == (archive.Hash{}) {
				page = append(page, archive.Info{Name: archive.NameOf(archive.Data, content), Stage: archive.Buffered})
			}
		}
		return page, nil
	})
	mux.HandleFunc(album.DeviceArchiveRoute, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			_, _ = w.Write(g.Archives[r.PathValue("hash")])
		} else if g.putsLeft--; g.putsLeft == 0 {
			w.WriteHeader(http.StatusForbidden)
		} else {
			g.Archives[r.PathValue("hash")], _ = io.ReadAll(r.Body)
		}
	})
	mux.HandleFunc(album.DeviceListRoute, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		hash := hashOf(body)
		_, _ = w.Write(hash[:])
	})
	recorder := httptest.NewRecorder()
	mux.ServeHTTP(recorder, req)
	return recorder.Result(), nil
}

func newClient(t *testing.T) (*Client, *fakeGateway) {
	g := &fakeGateway{Archives: map[string][]byte{}}
	return New(Config{
		Retry:    func(_ context.Context, attempt func(http.RoundTripper) error) error { return attempt(g) },
		VaultKey: pack.Key{1}, Home: identity.Key{2}, Cache: t.TempDir(),
		Lock: func(context.Context) (func(), error) { return func() {}, nil },
	}), g
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type files map[string]string

func (all files) writeTo(t *testing.T, dir string) string {
	t.Helper()
	for name, content := range all {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func (all files) mustBeIn(t *testing.T, dir string) {
	t.Helper()
	found := 0
	_ = filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			found++
			name := filepath.ToSlash(must(filepath.Rel(dir, path)))
			if want, ok := all[name]; !ok || want != string(must(os.ReadFile(path))) {
				t.Errorf("%s is unexpected, or has the wrong content", name)
			}
		}
		return nil
	})
	if found != len(all) {
		t.Errorf("%s has %d files, not %d", dir, found, len(all))
	}
}

func share(t *testing.T, c *Client, path string) (Shared, error) {
	return c.Share(t.Context(), &ShareJob{Path: path, Title: "Été 2026", Audience: "family", LeftOut: func(string, string) {}})
}

func onlyAlbum(t *testing.T, c *Client) Album {
	return must(must(c.Library(t.Context())).Find("ete"))
}

func fetch(t *testing.T, c *Client, to string) (Fetched, error) {
	return c.Fetch(t.Context(), onlyAlbum(t, c), &FetchJob{To: to, Problem: func(string, error) {}})
}

func noise(seed byte, size int) string {
	var out []byte
	for block := (archive.Hash{seed}); len(out) < size; out = append(out, block[:]...) {
		block = hashOf(block[:])
	}
	return string(out[:size])
}

func TestAnAlbumOfTheFirstFormatOpens(t *testing.T) {
	const path = "testdata/album1.json"
	const goldenLink = "porch-album-aebaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaabvt6ai5c6kporyepll2umuuqxvypb3hc25use2gcdkk2dp2p7365fqgd7sy"
	content := files{"photos/a.txt": "first", "photos/inner/b.txt": "second", "photos/empty": ""}
	c, g := newClient(t)
	if *makeGolden {
		t.Log(must(share(t, c, filepath.Join(content.writeTo(t, t.TempDir()), "photos"))).Link)
		files{path: string(must(json.Marshal(g)))}.writeTo(t, ".")
	}
	if err := json.Unmarshal(must(os.ReadFile(path)), g); err != nil {
		t.Fatal(err)
	}
	if got := must(c.Audiences(t.Context())); len(got) != 1 || got[0].Link != goldenLink || got[0].Name != "family" {
		t.Errorf("the audiences are %+v", got)
	}
	to := t.TempDir()
	must(fetch(t, c, to))
	content.mustBeIn(t, to)
	stored := onlyAlbum(t, c).version.ID
	files{"photos/copy.txt": "second"}.writeTo(t, to)
	before := len(g.Archives)
	must(share(t, c, filepath.Join(to, "photos")))
	if onlyAlbum(t, c).version.ID != stored || len(g.Archives) != before+1 {
		t.Errorf("sharing it again made another album, or stored more than its table of contents")
	}
}

func TestSharingAgainSendsOnlyWhatIsNewAndHidesWhatIsDropped(t *testing.T) {
	c, _ := newClient(t)
	video := noise(1, 3<<20)
	folder := files{"video.mp4": video, "regret.jpg": noise(2, 1000), "nice.jpg": noise(3, 1000)}.writeTo(t, filepath.Join(t.TempDir(), "trip"))
	must(share(t, c, folder))
	dropped := must(c.readContents(t.Context(), onlyAlbum(t, c).version))[2].chunks[0]
	if again := must(share(t, c, folder)); again.SentBytes != 0 {
		t.Errorf("an unchanged folder sent %d bytes", again.SentBytes)
	}
	must(c.Renew(t.Context(), "family"))
	if err := errors.Join(os.Remove(filepath.Join(folder, "regret.jpg")), os.Remove(filepath.Join(folder, "video.mp4"))); err != nil {
		t.Fatal(err)
	}
	files{"renamed.mp4": "a new header" + video}.writeTo(t, folder)
	if again := must(share(t, c, folder)); again.SentBytes > 1<<20 || again.Dropped != 2 || len(again.Unchanged) != 1 {
		t.Errorf("after a renewal and an edit: %+v", again)
	}
	table := must(c.readContents(t.Context(), onlyAlbum(t, c).version))
	if archives, _ := table.archives(); !slices.Contains(archives, dropped.archive) || bytes.Contains(table.encode(), dropped.key[:]) {
		t.Error("the dropped file's archive is not reused, or its key is given to readers")
	}
}

func TestAnInterruptedShareGoesOn(t *testing.T) {
	c, g := newClient(t)
	content := files{"trip/video.mp4": noise(1, 4<<20)}
	folder := filepath.Join(content.writeTo(t, t.TempDir()), "trip")
	g.putsLeft = 9
	if _, err := share(t, c, folder); err == nil || len(must(c.Library(t.Context())).Albums) > 0 {
		t.Fatalf("half an album was shared: %v", err)
	}
	if shared := must(share(t, c, folder)); shared.SentBytes > 3<<20 {
		t.Errorf("the second run sent %d bytes", shared.SentBytes)
	}
	to := t.TempDir()
	must(fetch(t, c, to))
	content.mustBeIn(t, to)
}

func TestPorchsOwnFoldersAreNeitherSharedNorWrittenTo(t *testing.T) {
	c, _ := newClient(t)
	parent := files{"home/a.jpg": "a", "home/.config/porch/pairing": "the key"}.writeTo(t, t.TempDir())
	c.cfg.Private = []string{filepath.Join(parent, "home", ".config", "porch")}
	if _, err := share(t, c, filepath.Join(c.cfg.Private[0], "pairing")); err == nil {
		t.Error("the vault's key was shared")
	}
	must(share(t, c, filepath.Join(parent, "home")))
	to := t.TempDir()
	must(fetch(t, c, to))
	files{"home/a.jpg": "a"}.mustBeIn(t, to)
	if _, err := fetch(t, c, parent); err == nil {
		t.Error("an album was fetched over Porch's state")
	}
	if _, err := share(t, c, t.TempDir()); err == nil || onlyAlbum(t, c).Files != 1 {
		t.Errorf("an empty folder replaced the album: %v", err)
	}
}

func TestAFetchReplacesOnlyWhatItWroteItself(t *testing.T) {
	c, _ := newClient(t)
	folder := files{"edited": "1", "updated": "1", "taken": "1"}.writeTo(t, filepath.Join(t.TempDir(), "trip"))
	must(share(t, c, folder))
	inUse := files{"trip/taken": "1"}.writeTo(t, t.TempDir())
	if _, err := fetch(t, c, inUse); err == nil {
		t.Error("the album was mixed into a folder of the reader's")
	}
	files{"trip/taken": "1"}.mustBeIn(t, inUse)
	to := t.TempDir()
	must(fetch(t, c, to))
	files{"trip/edited": "my edit", "trip/original": "mine"}.writeTo(t, to)
	must(share(t, c, files{"original": "mine"}.writeTo(t, folder)))
	must(fetch(t, c, to))
	must(share(t, c, files{"edited": "2", "updated": "2", "original": "shrunk"}.writeTo(t, folder)))
	if got := must(fetch(t, c, to)); got.Files != 1 || got.Failed != 2 {
		t.Errorf("%+v", got)
	}
	files{"trip/taken": "1", "trip/original": "mine", "trip/edited": "my edit", "trip/updated": "2"}.mustBeIn(t, to)
}

func TestAChangedArchiveIsRejected(t *testing.T) {
	c, g := newClient(t)
	must(share(t, c, files{"a.jpg": noise(1, 5000)}.writeTo(t, t.TempDir())))
	for hash, content := range g.Archives {
		content[len(content)/2] ^= 1
		to := t.TempDir()
		if _, err := fetch(t, c, to); !errors.Is(err, errWrongArchive) {
			t.Errorf("with %s changed: %v", hash, err)
		}
		files{}.mustBeIn(t, to)
		content[len(content)/2] ^= 1
	}
}

// tableOf makes a table of empty files, and of folders where a path ends in a slash.
func tableOf(paths ...string) (table contents) {
	for _, path := range paths {
		name, isFolder := strings.CutSuffix(path, "/")
		table = append(table, &entry{path: name, isFolder: isFolder, sum: hashOf(nil)})
	}
	return table
}

func TestNoTableLeadsOutOfItsTopFolder(t *testing.T) {
	for _, paths := range [][]string{
		{}, {"../"}, {"./"}, {"/"}, {"/etc"}, {"a/b"}, {"a/", "b"}, {"a/", "/a/b"}, {"a/", "a/../"}, {"a/", "a/../b"}, {"a/", "a//b"},
		{"a/", "a/b", "a/b"}, {"a/", "a/b", "a/b/c"}, {"a/", "a/b/c"}, {"a/", "a/b\x00"}, {"a/", "a/"}, {"a/", "a/" + strings.Repeat("x", maxPath)},
	} {
		if _, err := parseContents(tableOf(paths...).encode()); !errors.Is(err, errMalformed) {
			t.Errorf("%q: %v", paths, err)
		}
	}
}

func fetchTable(t *testing.T, c *Client, table contents, to string) (Fetched, error) {
	job := &FetchJob{To: to, Problem: func(string, error) {}}
	return c.fetchTable(t.Context(), Album{}, must(parseContents(table.encode())), job, func(context.Context, archive.Hash) ([]byte, error) {
		return []byte("too short"), nil
	})
}

func TestAHostileAlbumWritesNothingOutsideItsFolder(t *testing.T) {
	around := t.TempDir()
	to, outside := filepath.Join(around, "to"), filepath.Join(around, "outside")
	c, _ := newClient(t)
	must(fetchTable(t, c, tableOf("a/"), to))
	files{"to/a/mine": "mine", "outside/file": "untouched"}.writeTo(t, around)
	err := errors.Join(os.Symlink(outside, filepath.Join(to, "a", "folder")), os.Symlink(filepath.Join(outside, "file"), filepath.Join(to, "a", "file")))
	if err != nil {
		t.Fatal(err)
	}
	if got := must(fetchTable(t, c, tableOf("a/", "a/file", "a/folder/", "a/folder/planted", "a/mine"), to)); got.Files != 0 || got.Failed != 3 {
		t.Errorf("%+v", got)
	}
	must(fetchTable(t, c, tableOf(".ssh/", ".ssh/authorized_keys"), to))
	beyond := tableOf("beyond")
	beyond[0].chunks = []piece{{offset: 5, size: maxChunk}}
	if _, err := fetchTable(t, c, beyond, to); !errors.Is(err, errMalformed) {
		t.Errorf("a piece beyond its archive: %v", err)
	}
	files{"to/a/mine": "mine", "outside/file": "untouched", "to/_ssh/authorized_keys": ""}.mustBeIn(t, around)
}

func TestAnAlbumLargerThanTheDiskIsNotBegun(t *testing.T) {
	c, _ := newClient(t)
	repeated := slices.Repeat([]piece{{size: maxChunk}}, 2048)
	table := tableOf("bomb/", "bomb/file")
	table[1].chunks = repeated
	to := t.TempDir()
	job := &FetchJob{To: to, Problem: func(string, error) {}, freeSpace: func(string) (int64, int64, error) { return 1 << 30, 0, nil }}
	if _, err := c.fetchTable(t.Context(), Album{}, table, job, nil); err == nil || !strings.Contains(err.Error(), "nothing was fetched") {
		t.Errorf("%v", err)
	}
	if left := must(os.ReadDir(to)); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
}

func TestACardOpensOnlyWithItsLinkAndAlbum(t *testing.T) {
	l := link{Secret: identity.SealKey{1}}
	sealed := card{Title: "Summer"}.sealFor(l, album.Album{ID: album.ID{1}})
	if longer := (card{Title: "Summer by the lake"}).sealFor(l, sealed); len(longer.Card) != len(sealed.Card) {
		t.Error("a card's length tells that of its title")
	}
	otherList := sealed
	otherList.List[0] = 1
	_, withOtherLink := openCard(link{Secret: identity.SealKey{2}}, sealed)
	_, withOtherList := openCard(l, otherList)
	_, withEscape := openCard(l, card{Title: "\x1b[2J"}.sealFor(l, sealed))
	if withOtherLink == nil || withOtherList == nil || withEscape == nil || must(openCard(l, sealed)).Title != "Summer" {
		t.Error(withOtherLink, withOtherList, withEscape)
	}
}

func TestALinkSurvivesBeingPasted(t *testing.T) {
	l := link{identity.Key{1}, identity.SealKey{2}}
	text := l.String()
	for _, pasted := range []string{
		text, " " + text + "\r\n", "\ufeff“" + text + "”.", strings.ToUpper(text), "> " + text[:70] + "\n> " + text[70:],
		"porch follow " + text, "Here it is: " + text + " Love, us", strings.ReplaceAll(text, "-", "\u2011"),
	} {
		if got, err := parseLink(pasted); got != l {
			t.Errorf("%q: %v", pasted, err)
		}
	}
	newer := linkPrefix + linkEncoding.EncodeToString(wire.Frame(linkVersion+1, make([]byte, 80)))
	for pasted, why := range map[string]string{
		"": "not a link", "https://example.org": "not a link", text[:50]: "cut short", text[:40] + "7" + text[41:]: "mistyped", newer: "newer Porch",
	} {
		if _, err := parseLink(pasted); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("%q: %v", pasted, err)
		}
	}
}

func FuzzLink(f *testing.F) {
	f.Add(link{}.String())
	f.Fuzz(func(t *testing.T, text string) {
		if l, err := parseLink(text); err == nil && must(parseLink(l.String())) != l {
			t.Error("the link changes when it is printed")
		}
	})
}

func FuzzContents(f *testing.F) {
	seed := tableOf("a/", "a/b", "a/c/")
	seed[1].chunks = []piece{{size: 1}}
	f.Add(seed.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		table, _ := parseContents(data)
		for _, e := range table {
			inTop := e == table[0] || strings.HasPrefix(e.path, table[0].path+"/")
			if !inTop || !fs.ValidPath(strings.ToValidUTF8(e.path, "x")) {
				t.Errorf("%q was let through", e.path)
			}
		}
	})
}

func FuzzCard(f *testing.F) {
	f.Add(wire.Encode(card{Title: "Summer"}))
	f.Fuzz(func(t *testing.T, body []byte) {
		var a album.Album
		a.Card = link{}.cardKey().Seal(wire.Frame(cardVersion, body), cardContext(a))
		if c, err := openCard(link{}, a); err == nil && strings.ContainsAny(c.Title, "\x1b\n") {
			t.Errorf("%q was let through", c.Title)
		}
	})
}
