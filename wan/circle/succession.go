package circle

import (
	"bytes"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
)

// Outranks orders two warrants of one home, the same way for everyone. Two
// recoveries that did not hear of each other have one generation, and the greater
// key wins. Generation 1 never ties: only a claim counts there, and any other
// warrant of it was made just to look the home up.
func Outranks(a, b identity.Warrant) bool {
	if a.Generation != b.Generation {
		return a.Generation > b.Generation
	}
	return a.Generation > 1 && bytes.Compare(a.Gateway[:], b.Gateway[:]) > 0
}

// Succeeded returns the member with the gateway of w, if w claims the member's
// gateway or outranks its warrant.
func (m Member) Succeeded(w identity.Warrant) Member {
	claims := m.Warrant == nil && w.Gateway == m.Gateway
	recovers := m.Warrant != nil && w.Home == m.Home() && Outranks(w, *m.Warrant)
	if claims || recovers {
		// A revocation holds for one gateway, and does not pass to the next.
		m.Revoked = m.Revoked && w.Gateway == m.Gateway
		m.Gateway = w.Gateway
		m.Warrant = &w
	}
	return m
}

// Succession is a claim or a recovery that no coordinator has signed yet.
type Succession struct {
	Home    model.HomeID     `cbor:"1,keyasint"`
	Warrant identity.Warrant `cbor:"2,keyasint"`
	// Consent is the gateway's. Anyone can write a warrant for any gateway, so only
	// with this can others pass a succession on.
	Consent identity.Signature `cbor:"3,keyasint,omitzero"`
}

const forConsent identity.Purpose = "consent 1"

// Accept returns a gateway's signed consent to act for the home that gave it a warrant.
func Accept(gateway identity.Signer, home model.HomeID, w identity.Warrant) Succession {
	return Succession{home, w, gateway.Sign(forConsent, w.Signature[:])}
}

// Agreed reports whether both the home and the gateway have signed.
func (s Succession) Agreed() bool {
	return s.Warrant.Valid() && s.Warrant.Gateway.Verify(forConsent, s.Warrant.Signature[:], s.Consent)
}
