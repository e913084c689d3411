// Package sharing is a computer's side of shared albums. All keys, titles and names stay
// here: gateways get sealed cards and sealed archives. docs/spec/albums.md has the formats.
//
// # Flow
//
// What a computer shares and follows is its state, which its gateway keeps. Each command
// loads it, and one that changes it saves it under the next serial, starting over if another
// was faster. Share stores an album's new chunks and its table of contents first. Fetch reads
// each archive once, a few ahead, and writes its chunks into the files that need them.
//
// Thumbnails are made by a pool of goroutines, under whose packer's lock nothing else is taken.
package sharing

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/porch-backup/porch/companion/pack"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// Config is what a client needs of a paired device.
type Config struct {
	// Retry runs an attempt on the connection to the gateway, again and again while that says to wait.
	Retry    func(ctx context.Context, attempt func(http.RoundTripper) error) error
	VaultKey pack.Key
	Home     identity.Key
	// Cache is a folder that may be emptied at any time.
	Cache string
	// Private folders are never shared, even from inside one that is.
	Private []string
	// Lock waits until no other command changes an album.
	Lock func(context.Context) (release func(), err error)
}

// Client shares, follows and fetches albums. It is safe for concurrent use.
type Client struct{ cfg Config }

// New returns a client.
func New(cfg Config) *Client { return &Client{cfg} }

func call[Request, Answer any](ctx context.Context, c *Client, call wire.Call[Request, Answer], request Request) (answer Answer, err error) {
	err = c.cfg.Retry(ctx, func(gateway http.RoundTripper) (err error) {
		answer, err = call.Do(ctx, gateway, request)
		return err
	})
	if errors.Is(err, wire.Unsupported) {
		err = errors.New("the gateway's Porch is too old for albums; upgrade it on the router")
	}
	return answer, err
}

// transfer sends a body, if there is one, and returns the answer's.
func (c *Client) transfer(ctx context.Context, method, path string, body []byte) (answer []byte, err error) {
	err = c.cfg.Retry(ctx, func(gateway http.RoundTripper) error {
		req, err := wire.NewRequest(ctx, method, path, bytes.NewReader(body))
		if err != nil {
			return err
		}
		if len(body) > 0 {
			req.Header.Set("Expect", "100-continue")
		}
		resp, err := wire.Send(gateway, req)
		if err != nil {
			return err
		}
		defer resp.Body.Close()
		answer, err = io.ReadAll(io.LimitReader(resp.Body, album.MaxArchiveSize))
		return err
	})
	return answer, err
}

func hashOf(content []byte) archive.Hash { return archive.NameOf(archive.Data, content).Hash }

func (c *Client) putArchive(ctx context.Context, id album.ID, content []byte) (archive.Hash, error) {
	hash := hashOf(content)
	_, err := c.transfer(ctx, http.MethodPut, album.DeviceArchivePath(id, hash), content)
	return hash, err
}

// version is an album as one link opens it.
type version struct {
	album.Album
	card card
	pass album.Pass
	// earlier versions stand in for it until it is offsite, the newest first.
	earlier []version
}

var errWrongArchive = errors.New("the gateway gave a part of the album that is not what its sender made; try again")

func (c *Client) getArchive(ctx context.Context, v version, hash archive.Hash) ([]byte, error) {
	content, err := c.transfer(ctx, http.MethodGet, album.DeviceArchivePath(v.ID, hash)+v.pass.Query(), nil)
	if err == nil && hashOf(content) != hash {
		return nil, errWrongArchive
	}
	return content, err
}

// partContext is sealed with each part of a table of contents, so that none can change places.
func partContext(number int) []byte { return []byte{byte(number)} }

// readContents checks that the table agrees with the card, from which a reader chose the album.
func (c *Client) readContents(ctx context.Context, v version) (contents, error) {
	var data []byte
	for number, hash := range v.card.Contents {
		sealed, err := c.getArchive(ctx, v, hash)
		if err != nil {
			return nil, err
		}
		part, err := v.card.Key.Open(sealed, partContext(number))
		if err != nil || len(data)+len(part) > maxContents {
			return nil, errMalformed
		}
		data = append(data, part...)
	}
	table, err := parseContents(data)
	if files, size := table.totals(); err != nil || files != v.card.Files || size != v.card.Bytes {
		return nil, errMalformed
	}
	return table, nil
}

// notes is the part of the state that the gateway cannot read.
type notes struct {
	Audiences []audienceNote `cbor:"1,keyasint,omitempty"`
	Follows   []followNote   `cbor:"2,keyasint,omitempty"`
}

type audienceNote struct {
	Name   string       `cbor:"1,keyasint"`
	Series album.Series `cbor:"2,keyasint"`
	// Renewals counts the links before the present one.
	Renewals uint32 `cbor:"3,keyasint,omitempty"`
}

type followNote struct {
	Link   link         `cbor:"1,keyasint"`
	Series album.Series `cbor:"2,keyasint"`
}

const notesVersion = 1

// state is a device's state with its notes opened.
type state struct {
	album.State
	notes notes
}

func (c *Client) derive(use string) [32]byte { return [32]byte(c.cfg.VaultKey.Derive(use, 32)) }

func (c *Client) notesKey() identity.SealKey { return c.derive("album notes") }

// linkOf returns an audience's present link.
func (c *Client) linkOf(a audienceNote) link {
	return link{c.cfg.Home, c.derive(fmt.Sprintf("audience %s %d", hex.EncodeToString(a.Series[:]), a.Renewals))}
}

// idOf is the same each time that a title is shared, so an interrupted share finds what it had stored.
func (c *Client) idOf(title string) album.ID {
	id := c.derive("album id " + fold(title))
	return album.ID(id[:])
}

func (c *Client) load(ctx context.Context) (*state, error) {
	stored, err := call(ctx, c, album.CallLoad, wire.None{})
	if err != nil {
		return nil, err
	}
	st := &state{State: stored}
	frame, err := c.notesKey().Open(stored.Notes, nil)
	if err != nil {
		return st, nil //nolint:nilerr // there are none, or they are those of an earlier backup of this name
	}
	body, err := wire.Unframe(notesVersion, frame)
	if err == nil {
		st.notes, err = wire.Decode[notes](body)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the record of this computer's albums: %w", err)
	}
	return st, nil
}

// update applies a change to the newest state. change may be called more than once.
func (c *Client) update(ctx context.Context, change func(*state) error) error {
	for {
		st, err := c.load(ctx)
		if err != nil {
			return err
		}
		before := slices.Concat(wire.Encode(st.State), wire.Encode(st.notes))
		if err := change(st); err != nil {
			return err
		}
		// Saving the same state again makes the gateway finish what an interrupted save began.
		if !bytes.Equal(before, slices.Concat(wire.Encode(st.State), wire.Encode(st.notes))) {
			st.Serial++
			st.Notes = c.notesKey().Seal(wire.Frame(notesVersion, wire.Encode(st.notes)), nil)
		}
		if _, err = call(ctx, c, album.CallSave, st.State); !errors.Is(err, wire.Conflict) {
			return err
		}
	}
}

func (st *state) audienceNamed(name string) *audienceNote {
	i := slices.IndexFunc(st.notes.Audiences, func(a audienceNote) bool { return fold(a.Name) == fold(name) })
	if i < 0 {
		return nil
	}
	return &st.notes.Audiences[i]
}

// granted returns what a link of this computer's opens, or nil.
func (st *state) granted(l link) *album.Audience {
	key := l.signer().Key()
	i := slices.IndexFunc(st.Audiences, func(a album.Audience) bool { return a.Key == key })
	if i < 0 {
		return nil
	}
	return &st.Audiences[i]
}

// versionsOf opens an audience's cards. It leaves out those that it cannot, and says why.
func (c *Client) versionsOf(l link, audience *album.Audience) (versions []version, why error) {
	if audience == nil {
		return nil, nil
	}
	pass := l.pass(c.cfg.Home)
	for _, a := range audience.Albums {
		card, err := openCard(l, a)
		v := version{Album: a, card: card, pass: pass}
		switch newer := slices.IndexFunc(versions, func(other version) bool { return other.ID == a.ID }); {
		case err != nil:
			why = err
		case newer >= 0:
			versions[newer].earlier = append(versions[newer].earlier, v)
		default:
			versions = append(versions, v)
		}
	}
	return versions, why
}
