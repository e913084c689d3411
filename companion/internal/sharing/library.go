package sharing

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// Album is one that this computer can read.
type Album struct {
	// ID tells apart albums of the same title.
	ID    string    `json:"id"`
	Title string    `json:"title"`
	Files int64     `json:"files"`
	Bytes int64     `json:"bytes"`
	Time  time.Time `json:"time"`

	// Mine is set for one that this computer shares, with Audiences.
	Mine      bool     `json:"mine"`
	Audiences []string `json:"audiences,omitempty"`
	Spread    *Spread  `json:"spread,omitempty"`

	// From is the sender's home. Keep is set if this home pins the album once it is Endangered.
	From       string `json:"from,omitempty"`
	Keep       bool   `json:"keep"`
	Endangered bool   `json:"endangered"`
	Pinned     bool   `json:"pinned"`
	// Obstacle says why an endangered album is not pinned.
	Obstacle string `json:"obstacle,omitempty"`

	version version
}

func describe(v version) Album {
	return Album{
		ID: shortID(v.pass.Owner[:], v.ID[:]), Title: v.card.Title, Files: v.card.Files, Bytes: v.card.Bytes,
		Time: time.Unix(min(max(v.card.Time, 0), 1<<33), 0), version: v,
	}
}

func shortID(parts ...[]byte) string {
	sum := sha256.Sum256(slices.Concat(parts...))
	return hex.EncodeToString(sum[:8])
}

// Following is a link that this computer follows.
type Following struct {
	ID     string `json:"id"`
	From   string `json:"from"`
	Albums int    `json:"albums"`
	// Problem says why its albums may be missing or out of date.
	Problem string `json:"problem,omitempty"`
}

// Library is all albums that are shared with this computer, and by it.
type Library struct {
	Albums  []Album     `json:"albums"`
	Follows []Following `json:"follows"`
}

// lookup is what the circle says of one link.
type lookup struct {
	album.Found
	audience album.Audience
}

// lookUp checks the grant itself, so that no gateway can put one link's albums behind another.
func (c *Client) lookUp(ctx context.Context, l link) (lookup, error) {
	pass := l.pass(c.cfg.Home)
	found, err := call(ctx, c, album.CallSearch, pass)
	if err != nil {
		return lookup{}, err
	}
	g, err := found.Grant.Open()
	if err != nil || g.Owner.Home != l.Owner || g.Audience.Key != pass.Audience {
		return lookup{}, album.ErrForged
	}
	if l.Owner == c.cfg.Home {
		found.Sender = "this home"
	}
	if checkName("name", found.Sender) != nil {
		found.Sender = unnamed(l.Owner)
	}
	return lookup{found, g.Audience}, nil
}

func unnamed(home identity.Key) string { return "the home " + home.Fingerprint()[:9] }

func followID(l link) string {
	key := l.signer().Key()
	return shortID(key[:])
}

// Follow remembers a link, in place of an earlier one of the same audience, and returns its albums.
func (c *Client) Follow(ctx context.Context, pasted string) (Library, error) {
	l, err := parseLink(pasted)
	if err != nil {
		return Library{}, err
	}
	found, err := c.lookUp(ctx, l)
	if err != nil {
		return Library{}, err
	}
	if found.audience.Renewed {
		return Library{}, fmt.Errorf("the link is outdated: %s has renewed it; ask for the new link", found.Sender)
	}
	follow := album.Follow{Pass: l.pass(c.cfg.Home)}
	err = c.update(ctx, func(st *state) error {
		if i := st.followIndex(l); i >= 0 {
			follow = st.Follows[i]
			return nil
		}
		for _, old := range slices.Clone(st.notes.Follows) {
			if old.Link.Owner == l.Owner && old.Series == found.audience.Series {
				follow.Keep = st.unfollow(old.Link)
			}
		}
		st.notes.Follows = append(st.notes.Follows, followNote{l, found.audience.Series})
		st.Follows = append(st.Follows, follow)
		return nil
	})
	var library Library
	library.add(c.describeFollow(l, found, follow.Keep))
	return library, err
}

func (st *state) followIndex(l link) int {
	key := l.signer().Key()
	return slices.IndexFunc(st.Follows, func(f album.Follow) bool { return f.Pass.Audience == key })
}

// unfollow returns the albums that were kept under the link.
func (st *state) unfollow(l link) (kept []album.ID) {
	if i := st.followIndex(l); i >= 0 {
		kept = st.Follows[i].Keep
		st.Follows = slices.Delete(st.Follows, i, i+1)
	}
	st.notes.Follows = slices.DeleteFunc(st.notes.Follows, func(note followNote) bool { return note.Link == l })
	return kept
}

// Unfollow forgets a link, given as itself or by its ID. The gateway then drops what it had pinned for it.
func (c *Client) Unfollow(ctx context.Context, which string) error {
	if l, err := parseLink(which); err == nil {
		which = followID(l)
	}
	return c.update(ctx, func(st *state) error {
		i := slices.IndexFunc(st.notes.Follows, func(note followNote) bool { return followID(note.Link) == which })
		if i < 0 {
			return errors.New("this computer does not follow that link; `porch unfollow` alone lists those that it does")
		}
		st.unfollow(st.notes.Follows[i].Link)
		return nil
	})
}

func (c *Client) describeFollow(l link, found lookup, keep []album.ID) (Following, []Album) {
	versions, unreadable := c.versionsOf(l, &found.audience)
	f := Following{ID: followID(l), From: found.Sender, Albums: len(versions)}
	switch {
	case found.audience.Renewed:
		f.Problem = fmt.Sprintf("the link from %s is outdated: it was renewed, and later albums need the new link", f.From)
	case unreadable != nil:
		f.Problem = fmt.Sprintf("an album from %s is left out: %v", f.From, unreadable)
	case found.Stale:
		f.Problem = fmt.Sprintf("neither %s nor a home that has its albums answers, so they may have changed", f.From)
	}
	var albums []Album
	for _, v := range versions {
		a := describe(v)
		a.From = f.From
		a.Keep = slices.Contains(keep, v.ID)
		if i := slices.IndexFunc(found.Kept, func(k album.Kept) bool { return k.Album == v.ID }); i >= 0 {
			a.Endangered = found.Kept[i].Endangered
			a.Pinned = found.Kept[i].Pinned
			a.Obstacle = found.Kept[i].Obstacle
		}
		albums = append(albums, a)
	}
	return f, albums
}

func (l *Library) add(f Following, albums []Album) {
	l.Follows = append(l.Follows, f)
	for _, a := range albums {
		l.addAlbum(a)
	}
}

// addAlbum lists an album once, in its newest version, however many links lead to it.
func (l *Library) addAlbum(a Album) {
	i := slices.IndexFunc(l.Albums, func(other Album) bool { return other.ID == a.ID })
	if i < 0 {
		l.Albums = append(l.Albums, a)
		return
	}
	old := l.Albums[i]
	if old.Mine && !a.Mine {
		return
	}
	merged := old
	if a.version.card.Revision > old.version.card.Revision {
		merged = a
	}
	merged.Audiences = slices.Concat(old.Audiences, a.Audiences)
	merged.Keep = old.Keep || a.Keep
	l.Albums[i] = merged
}

// Library asks the circle for the newest albums behind each link. A link that fails has its Problem set.
func (c *Client) Library(ctx context.Context) (Library, error) {
	st, err := c.load(ctx)
	if err != nil {
		return Library{}, err
	}
	library := Library{Albums: []Album{}, Follows: []Following{}}
	for _, note := range st.notes.Audiences {
		versions, _ := c.versionsOf(c.linkOf(note), st.granted(c.linkOf(note))) // this computer sealed them all
		for _, v := range versions {
			progress, err := call(ctx, c, album.CallProgress, v.ID)
			if err != nil {
				return Library{}, err
			}
			a := describe(v)
			a.Mine = true
			a.Audiences = []string{note.Name}
			a.Spread = new(spreadOf(progress))
			library.addAlbum(a)
		}
	}
	found := make([]lookup, len(st.notes.Follows))
	failures := make([]error, len(found))
	var lookups errgroup.Group
	lookups.SetLimit(3)
	for i, note := range st.notes.Follows {
		lookups.Go(func() error {
			found[i], failures[i] = c.lookUp(ctx, note.Link)
			if wire.Answered(failures[i]) || errors.Is(failures[i], album.ErrForged) {
				return nil
			}
			return failures[i]
		})
	}
	if err := lookups.Wait(); err != nil {
		return Library{}, err
	}
	for i, note := range st.notes.Follows {
		var keep []album.ID
		if at := st.followIndex(note.Link); at >= 0 {
			keep = st.Follows[at].Keep
		}
		if failures[i] != nil {
			from := unnamed(note.Link.Owner)
			library.add(Following{ID: followID(note.Link), From: from, Problem: fmt.Sprintf("the albums from %s are left out: %v", from, failures[i])}, nil)
		} else {
			library.add(c.describeFollow(note.Link, found[i], keep))
		}
	}
	slices.SortStableFunc(library.Albums, func(a, b Album) int { return cmp.Or(b.Time.Compare(a.Time), cmp.Compare(a.Title, b.Title)) })
	return library, nil
}

// Search returns the albums in whose title, sender or audiences each of the words occurs.
func (l Library) Search(words string) []Album {
	wanted := strings.Fields(withoutAccents(words))
	return l.matching(func(a Album) bool {
		text := withoutAccents(a.Title + " " + a.From + " " + strings.Join(a.Audiences, " "))
		return !slices.ContainsFunc(wanted, func(word string) bool { return !strings.Contains(text, word) })
	})
}

func (l Library) matching(matches func(Album) bool) []Album {
	return slices.DeleteFunc(slices.Clone(l.Albums), func(a Album) bool { return !matches(a) })
}

// Find returns the one album that has an ID or a title or, failing that, some whole words of a title.
func (l Library) Find(name string) (Album, error) {
	found := l.matching(func(a Album) bool { return a.ID == name })
	if len(found) == 0 {
		found = l.matching(func(a Album) bool { return fold(a.Title) == fold(name) })
	}
	if len(found) == 0 && fold(name) != "" {
		found = l.matching(func(a Album) bool {
			return strings.Contains(" "+withoutAccents(a.Title)+" ", " "+withoutAccents(name)+" ")
		})
	}
	switch len(found) {
	case 0:
		return Album{}, l.whyMissing(name)
	case 1:
		return found[0], nil
	}
	choices := make([]string, len(found))
	for i, a := range found {
		choices[i] = fmt.Sprintf("\n  %s  %s, from %s", a.ID, a.Title, cmp.Or(a.From, "this computer"))
	}
	return Album{}, fmt.Errorf("%d albums go by %q; give the ID of one:%s", len(found), name, strings.Join(choices, ""))
}

func (l Library) whyMissing(name string) error {
	text := fmt.Sprintf("no album called %q is shared with this computer", name)
	if len(l.Follows) == 0 {
		return errors.New(text + ", which follows no link yet; ask the sender for one, and give it to `porch follow`")
	}
	var problems []string
	for _, f := range l.Follows {
		if f.Problem != "" {
			problems = append(problems, f.Problem)
		}
	}
	if len(problems) == 0 {
		problems = []string{"its sender may have withdrawn it, and `porch shared` lists those that are"}
	}
	return errors.New(text + "; " + strings.Join(problems, "; "))
}

// Keep says whether this home is to pin another's album when it is endangered.
func (c *Client) Keep(ctx context.Context, a Album, keep bool) error {
	if a.Mine {
		return nil // its gateway sees to that, as for a backup
	}
	return c.update(ctx, func(st *state) error {
		for i := range st.Follows {
			f := &st.Follows[i]
			if f.Pass.Owner != a.version.pass.Owner {
				continue
			}
			wanted := keep && f.Pass.Audience == a.version.pass.Audience
			if !wanted {
				f.Keep = slices.DeleteFunc(f.Keep, func(id album.ID) bool { return id == a.version.ID })
			} else if !slices.Contains(f.Keep, a.version.ID) {
				f.Keep = append(f.Keep, a.version.ID)
			}
		}
		return nil
	})
}
