package sharing

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
)

// Audience is some people who share one link.
type Audience struct {
	Name   string   `json:"name"`
	Link   string   `json:"link"`
	Albums []string `json:"albums"`
}

func (c *Client) describeAudience(st *state, note audienceNote) Audience {
	l := c.linkOf(note)
	a := Audience{Name: note.Name, Link: l.String(), Albums: []string{}}
	versions, _ := c.versionsOf(l, st.granted(l)) // this computer sealed them all
	for _, v := range versions {
		a.Albums = append(a.Albums, v.card.Title)
	}
	return a
}

// Audiences lists those that this computer shares with.
func (c *Client) Audiences(ctx context.Context) ([]Audience, error) {
	st, err := c.load(ctx)
	if err != nil {
		return nil, err
	}
	audiences := []Audience{}
	for _, note := range st.notes.Audiences {
		audiences = append(audiences, c.describeAudience(st, note))
	}
	return audiences, nil
}

func (c *Client) addAudience(st *state, name string) *audienceNote {
	note := audienceNote{Name: name}
	_, _ = rand.Read(note.Series[:]) // never fails
	st.notes.Audiences = append(st.notes.Audiences, note)
	st.Audiences = append(st.Audiences, album.Audience{Key: c.linkOf(note).signer().Key(), Series: note.Series})
	return st.audienceNamed(name)
}

func errNoAudience(name string) error {
	return fmt.Errorf("this computer has no audience called %q; `porch audience list` names them", name)
}

// Renew gives an audience a new link. The old one keeps what it had, and gets nothing more.
func (c *Client) Renew(ctx context.Context, name string) (renewed Audience, err error) {
	err = c.update(ctx, func(st *state) error {
		note := st.audienceNamed(name)
		if note == nil {
			return errNoAudience(name)
		}
		old := st.granted(c.linkOf(*note))
		versions, err := c.versionsOf(c.linkOf(*note), old)
		if err != nil {
			return err
		}
		if old != nil {
			old.Renewed = true
		}
		oldKey := c.linkOf(*note).signer().Key()
		note.Renewals++
		l := c.linkOf(*note)
		next := album.Audience{Key: l.signer().Key(), Series: note.Series}
		for _, v := range versions {
			for _, each := range append([]version{v}, v.earlier...) {
				next.Albums = append(next.Albums, each.card.sealFor(l, each.Album))
			}
		}
		spent := slices.IndexFunc(st.Audiences, func(a album.Audience) bool { return a.Renewed && len(a.Albums) == 0 && a.Key != oldKey })
		if spent >= 0 && len(st.Audiences) >= album.MaxAudiences {
			st.Audiences = slices.Delete(st.Audiences, spent, spent+1)
		}
		st.Audiences = append(st.Audiences, next)
		renewed = c.describeAudience(st, *note)
		return nil
	})
	return renewed, err
}

// Unshare withdraws an album from an audience, or from all if that is empty, and from their earlier links too.
func (c *Client) Unshare(ctx context.Context, title, audience string) error {
	release, err := c.cfg.Lock(ctx)
	if err != nil {
		return err
	}
	defer release()
	id := c.idOf(title)
	return c.update(ctx, func(st *state) error {
		only := st.audienceNamed(audience)
		if audience != "" && only == nil {
			return errNoAudience(audience)
		}
		found := false
		for i := range st.Audiences {
			a := &st.Audiences[i]
			has := len(a.Versions(id)) > 0
			chosen := only == nil || only.Series == a.Series
			if has && chosen {
				found = true
				a.Albums = slices.DeleteFunc(a.Albums, func(other album.Album) bool { return other.ID == id })
			}
		}
		switch {
		case found:
			const remembered = 128
			st.Withdrawn = append(st.Withdrawn[max(0, len(st.Withdrawn)-remembered+1):], id)
			return nil
		case only != nil:
			return fmt.Errorf("no album called %q is shared with %q; `porch audience list` shows what is", title, only.Name)
		}
		return fmt.Errorf("this computer shares no album called %q; `porch shared` lists them", title)
	})
}

// Spread is how far an album, or a change to the audiences, has got in the other homes.
type Spread struct {
	Stage archive.Stage `json:"stage"`
	// Told of the home's Holders know what is shared now. TooOld need an upgrade to serve readers.
	Holders int `json:"holders"`
	Told    int `json:"holders_told"`
	TooOld  int `json:"holders_too_old"`
	// Independent is set if readers can do without this home.
	Independent bool          `json:"readable_while_off"`
	Waiting     string        `json:"waiting,omitempty"`
	Bytes       archive.Bytes `json:"stages"`

	k int
}

func spreadOf(p album.Progress) Spread {
	s := Spread{Stage: p.Bytes.Lowest(), Holders: p.Holders, Told: p.Told, TooOld: p.TooOld, Waiting: p.Waiting, Bytes: p.Bytes, k: p.K}
	// Below safe, some of the blocks that are out may be with holders that serve no readers.
	allServe := s.Stage == archive.Offsite && p.Told == p.Holders
	placed := s.Stage >= archive.Safe || allServe
	s.Independent = placed && p.K > 0 && p.Told >= p.K
	return s
}

// Reached reports whether the archives are at a stage, and as many holders know of them as have blocks by then.
func (s Spread) Reached(stage archive.Stage) bool {
	answered := s.Told + s.TooOld
	switch {
	case s.Stage < stage:
		return false
	case stage == archive.Buffered:
		return true
	case stage == archive.Offsite && answered >= s.k:
		return true
	}
	return answered == s.Holders
}

// Wait reports on the album with a title, or on the state alone if that is empty, until done is satisfied.
func (c *Client) Wait(ctx context.Context, title string, done func(Spread) bool) (last Spread, err error) {
	var id album.ID
	if title != "" {
		id = c.idOf(title)
	}
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		p, err := call(ctx, c, album.CallProgress, id)
		if err != nil {
			return last, err
		}
		if last = spreadOf(p); done(last) {
			return last, nil
		}
		select {
		case <-ctx.Done():
			return last, context.Cause(ctx)
		case <-time.After(pause):
		}
	}
}

// settleTime is how long a withdrawal or a renewal waits for holders, which may be off.
const settleTime = 5 * time.Second

// Settle waits a moment for the last change to reach the holders, and to be safe from a fire.
func (c *Client) Settle(ctx context.Context) (Spread, error) {
	began := time.Now()
	return c.Wait(ctx, "", func(s Spread) bool {
		everywhere := s.Stage >= archive.Offsite && s.Told+s.TooOld == s.Holders
		return everywhere || s.Holders == 0 || time.Since(began) > settleTime
	})
}
