package identity

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"time"
)

// Private gives the key to code that must build its own certificates.
func (s Signer) Private() crypto.Signer { return s.private }

// certificate wraps the key for TLS. Nothing in it but the key is ever read.
func (s Signer) certificate() (*tls.Certificate, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		NotBefore:    time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, s.private.Public(), s.private)
	if err != nil {
		return nil, fmt.Errorf("making a TLS certificate: %w", err)
	}
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: s.private}, nil
}

// TLS returns a TLS 1.3 configuration, for either end, in which both sides
// prove that they hold a key and accept judges the peer's. Dates play no part,
// because a router boots with a stale clock.
func (s Signer) TLS(accept func(Key) error) (*tls.Config, error) {
	cert, err := s.certificate()
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{*cert},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, //nolint:gosec // VerifyConnection checks the key instead of a chain
		VerifyConnection: func(state tls.ConnectionState) error {
			key, ok := PeerKey(&state)
			if !ok {
				return errors.New("the peer presented no Ed25519 key")
			}
			return accept(key)
		},
	}, nil
}

// AnyKey accepts every peer, leaving the decision to each request.
func AnyKey(Key) error { return nil }

// ErrWrongKey means that someone else answered at a peer's address.
var ErrWrongKey = errors.New("a different key answered at that address")

// Only accepts the one peer that holds want.
func Only(want Key) func(Key) error {
	return func(got Key) error {
		if got != want {
			return ErrWrongKey
		}
		return nil
	}
}

// PeerKey returns the key that the other end of a connection proved to hold.
func PeerKey(state *tls.ConnectionState) (Key, bool) {
	if state == nil || len(state.PeerCertificates) == 0 {
		return Key{}, false
	}
	key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	if !ok || len(key) != len(Key{}) {
		return Key{}, false
	}
	return Key(key), true
}
