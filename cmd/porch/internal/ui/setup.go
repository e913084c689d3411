package ui

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/cmd/porch/internal/qr"
	"github.com/porch-backup/porch/cmd/porch/internal/recovery"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/page"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// pairJob is the kind of a setup and of a recovery, which must not run together.
const pairJob = "pair"

const (
	wordsToCheck  = 3
	sheetLifetime = time.Hour // that of the pairing code
)

func (s *Server) setupRoutes(mux *http.ServeMux) {
	mux.Handle("POST /api/greet", page.JSON(s.greet))
	mux.Handle("POST /api/setup", page.JSON(s.setUp))
	mux.Handle("POST /api/setup/confirm", page.JSON(s.confirmSheet))
}

// pairingForm is how to reach the gateway.
type pairingForm struct {
	Code    string `json:"code"`
	Gateway string `json:"gateway"` // empty to search the LAN
	Name    string `json:"name"`
}

func (f pairingForm) introduction() (in companion.Introduction, err error) {
	in = companion.Introduction{Address: gatewayAddress(f.Gateway), Name: strings.TrimSpace(f.Name), OnWait: func(string) {}, OnNote: func(string) {}}
	if in.Name != "" {
		if _, err := archive.DeviceVault(in.Name); err != nil {
			return in, wire.Invalid.Errorf("%v", err)
		}
	}
	if in.Code, err = lan.ParseCode(f.Code); err != nil {
		return in, wire.Invalid.Errorf("%v", err)
	}
	return in, nil
}

// gatewayAddress also takes the address of the router's page, whose port is another.
func gatewayAddress(typed string) string {
	typed = strings.TrimSpace(typed)
	if link, err := url.Parse(typed); err == nil && strings.Contains(typed, "://") {
		return link.Hostname()
	}
	return typed
}

type greeting struct {
	Found       bool     `json:"found"`
	Claimed     bool     `json:"claimed"`
	Fingerprint string   `json:"fingerprint,omitempty"`
	Computers   []string `json:"computers"`
	NeedsTicket bool     `json:"needs_ticket"`
	Name        string   `json:"name"` // a free one for this computer
}

func (s *Server) greet(r *http.Request, form pairingForm) (greeting, error) {
	in, err := form.introduction()
	if err != nil {
		return greeting{}, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), 30*time.Second)
	defer cancel()
	hello, err := in.Greet(ctx, s.folders)
	if errors.Is(err, lan.ErrUnreachable) {
		return greeting{}, nil
	}
	if err != nil {
		return greeting{}, cmp.Or(ops.RefusalIn(err), err)
	}
	g := greeting{Found: true, Computers: schedule.Convert[string](hello.Vaults), NeedsTicket: recovery.NeedsTicket(hello)}
	if hello.Home != nil {
		g.Claimed = true
		g.Fingerprint = hello.Home.Key.Fingerprint()
	}
	if name := companion.DefaultName(); !slices.Contains(g.Computers, name) {
		g.Name = name
	}
	return g, nil
}

// sheet is what a recovery sheet says. Only a new home's has Words.
type sheet struct {
	Words       []string `json:"words,omitempty"`
	Check       []int    `json:"check,omitempty"` // the numbers of the words to ask for
	Fingerprint string   `json:"fingerprint"`
	Computer    string   `json:"computer"`
	Ticket      string   `json:"ticket"`
	// TicketCode is the ticket's QR code, since it is too long to type gladly.
	TicketCode [][]bool `json:"ticket_code,omitempty"`
}

func newSheet(fingerprint, computer, ticket string) sheet {
	made := sheet{Fingerprint: fingerprint, Computer: computer, Ticket: ticket}
	made.TicketCode, _ = qr.Modules(ticket) // there is none for no ticket
	return made
}

// pairing is the result of a pairJob.
type pairing struct {
	Recovery  bool     `json:"recovery"`
	Sheet     *sheet   `json:"sheet,omitempty"`      // while it waits to be confirmed
	Void      bool     `json:"void,omitempty"`       // words were shown, and the gateway never heard of them
	KeepSheet bool     `json:"keep_sheet,omitempty"` // the words were confirmed, and may be the home's by now
	Computers []string `json:"computers,omitempty"`  // of which a recovery must be given one
}

// shownSheet is a sheet whose words do not count until confirmed is closed.
type shownSheet struct {
	sheet
	confirmed chan struct{}
}

// awaitedSheet is nil unless a setup is waiting.
type awaitedSheet = atomic.Pointer[shownSheet]

type setupRequest struct {
	pairingForm
	// Fingerprint is that of the home which the person has agreed to join.
	Fingerprint string `json:"fingerprint"`
}

func (s *Server) setUp(_ *http.Request, request setupRequest) (none, error) {
	in, err := request.introduction()
	if err != nil {
		return none{}, err
	}
	if isPaired(s.folders) {
		return none{}, wire.Conflict.Errorf("this computer is paired already")
	}
	in.Fingerprint = request.Fingerprint
	return none{}, startJob(s, pairJob, func(ctx context.Context, j *job) (pairing, error) {
		in.OnWait = j.waiting
		in.OnNote = j.note
		hello, err := in.Greet(ctx, s.folders)
		if err != nil {
			return pairing{}, err
		}
		if hello.Home != nil && in.Fingerprint == "" {
			return pairing{}, errors.New("another computer has set this gateway up in the meantime; start again to join its home")
		}
		var outcome pairing
		d, err := companion.Setup(ctx, s.folders, in, func(name string, secret identity.Secret) error {
			made := newSheet(secret.Signer().Key().Fingerprint(), name, hello.Circle)
			made.Words = phrase.Spell(secret)
			err := s.awaitSheet(ctx, j, made)
			outcome = pairing{Void: err != nil, KeepSheet: err == nil}
			return err
		})
		if err != nil {
			return outcome, err
		}
		defer d.Close()
		if outcome.KeepSheet {
			ops.NoteSheet(s.folders, hello.Circle)
		}
		return pairing{}, nil
	})
}

// awaitSheet returns nil once the person has shown that they have the words.
func (s *Server) awaitSheet(ctx context.Context, j *job, made sheet) error {
	for _, i := range rand.Perm(phrase.Length)[:wordsToCheck] {
		made.Check = append(made.Check, i+1)
	}
	slices.Sort(made.Check)
	shown := &shownSheet{sheet: made, confirmed: make(chan struct{})}
	s.sheet.Store(shown)
	defer s.sheet.Store(nil)
	setResult(j, pairing{Sheet: &made})
	defer setResult(j, pairing{})
	select {
	case <-shown.confirmed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(sheetLifetime):
		return errors.New("the pairing code has run out; get a new one")
	}
}

type confirmation struct {
	Words []string `json:"words"`
}

func (s *Server) confirmSheet(_ *http.Request, typed confirmation) (none, error) {
	shown := s.sheet.Load()
	if shown == nil {
		return none{}, wire.Conflict.Errorf("no sheet is waiting to be checked")
	}
	for i, n := range shown.Check {
		if i >= len(typed.Words) || !ops.IsWord(shown.Words, n, typed.Words[i]) {
			return none{}, wire.Invalid.Errorf("that is not word %d; compare your copy with the sheet", n)
		}
	}
	if s.sheet.CompareAndSwap(shown, nil) {
		close(shown.confirmed)
	}
	return none{}, nil
}
