package circle

import (
	"bytes"
	"testing"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

func FuzzTicket(f *testing.F) {
	f.Add(ticket.String(), wire.Encode(ticket))
	f.Add("> “PORCH”", wire.Encode(fullTicket()))
	f.Fuzz(func(t *testing.T, text string, body []byte) {
		for _, text := range []string{text, ticketFormat.Encode(body)} {
			got, err := ParseTicket(text)
			if err != nil {
				continue
			}
			again, err := ParseTicket(got.String())
			if len(got.String()) <= ticketFormat.MaxLength && (err != nil || again.String() != got.String() || again.Secret != got.Secret || again.Root != got.Root) {
				t.Errorf("%+v came back as %+v, %v", got, again, err)
			}
		}
	})
}

func FuzzRecord(f *testing.F) {
	for _, r := range fullRecords() {
		f.Add(wire.Encode(r))
		r.Term = identity.Warrant{}
		f.Add(wire.Encode(r))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		trust := Trust{Circle: firstKey.Key(), Root: root.Signer().Key()}
		if _, err := trust.Open(Signed{body, identity.Seed{9}.Signer().Sign(forRecord, body)}); err == nil {
			t.Fatal("a stranger's signature passed")
		}
		for _, key := range []identity.Signer{firstKey, termKey} {
			e, err := trust.Open(Signed{body, key.Sign(forRecord, body)})
			if err != nil {
				continue
			}
			if again, err := trust.Open(Sign(key, e.Record).Signed); err != nil || !bytes.Equal(wire.Encode(again.Record), wire.Encode(e.Record)) || e.Supersedes(again.Record) {
				t.Errorf("%+v came back as %+v, %v", e.Record, again.Record, err)
			}
			if g := e.Group; g != nil && (e.ID() <= PolicyID || !g.Includes(g.Homes()[0]) || len(g.Deputies()) > g.N()+1) {
				t.Errorf("the group %+v has the id %d, and the homes %v", g, e.ID(), g.Homes())
			}
		}
	})
}
