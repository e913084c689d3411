package identity

import (
	"crypto/hkdf"
	"crypto/hpke"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
)

// Secret is the 256 bits that a home's recovery phrase spells. Every key of
// the home derives from it, and it is stored nowhere.
type Secret [32]byte

func derive(secret [32]byte, use string) [32]byte {
	key, err := hkdf.Key(sha256.New, secret[:], nil, "porch "+use, 32)
	if err != nil {
		panic(err) // only for lengths that HKDF cannot produce
	}
	return [32]byte(key)
}

// Signer returns the home's signing key.
func (s Secret) Signer() Signer { return Seed(derive(s, "home signing key 1")).Signer() }

// SealKey returns the key that the home's gateways keep.
func (s Secret) SealKey() SealKey { return derive(s, "home seal key 1") }

// Blocks sit in other homes for years, so the recovery key is a hybrid that
// also resists a future quantum computer.
func (s Secret) recoveryKey() (hpke.PrivateKey, error) {
	seed := derive(s, "home recovery key 1")
	return hpke.MLKEM768X25519().NewPrivateKey(seed[:])
}

// Home is the public side of a Secret.
type Home struct {
	Key       Key       `cbor:"1,keyasint"`
	Recovery  []byte    `cbor:"2,keyasint"` // the public recovery key
	Signature Signature `cbor:"3,keyasint"` // by Key, over Recovery
}

const (
	forRecoveryKey Purpose = "recovery key 1"
	forWarrant     Purpose = "warrant 1"
	wrapInfo               = "porch wrapped key 1"
)

// Home returns what a home's devices and gateway may know of s.
func (s Secret) Home() (Home, error) {
	private, err := s.recoveryKey()
	if err != nil {
		return Home{}, fmt.Errorf("deriving the recovery key: %w", err)
	}
	signer := s.Signer()
	public := private.PublicKey().Bytes()
	return Home{Key: signer.Key(), Recovery: public, Signature: signer.Sign(forRecoveryKey, public)}, nil
}

// Valid reports whether the recovery key belongs to the home's key.
func (h Home) Valid() bool { return h.Key.Verify(forRecoveryKey, h.Recovery, h.Signature) }

// Wrap encrypts a key so that only the home's phrase opens it.
func (h Home) Wrap(key []byte) ([]byte, error) {
	if !h.Valid() {
		return nil, errors.New("the recovery key is not signed by its home")
	}
	public, err := hpke.MLKEM768X25519().NewPublicKey(h.Recovery)
	if err != nil {
		return nil, fmt.Errorf("reading the recovery key: %w", err)
	}
	return hpke.Seal(public, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), []byte(wrapInfo), key)
}

// Unwrap reverses Home.Wrap.
func (s Secret) Unwrap(wrapped []byte) ([]byte, error) {
	private, err := s.recoveryKey()
	if err != nil {
		return nil, fmt.Errorf("deriving the recovery key: %w", err)
	}
	key, err := hpke.Open(private, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), []byte(wrapInfo), wrapped)
	if err != nil {
		return nil, errors.New("the key is damaged, or belongs to another phrase")
	}
	return key, nil
}

// Warrant is a certificate in which a home names the gateway that acts for it. A
// warrant of a higher generation revokes all lower ones.
type Warrant struct {
	Home       Key       `cbor:"1,keyasint"`
	Gateway    Key       `cbor:"2,keyasint"`
	Generation uint32    `cbor:"3,keyasint"` // from 1
	Signature  Signature `cbor:"4,keyasint"`
}

// Warrant certifies a gateway.
func (s Secret) Warrant(gateway Key, generation uint32) Warrant {
	signer := s.Signer()
	w := Warrant{Home: signer.Key(), Gateway: gateway, Generation: generation}
	w.Signature = signer.Sign(forWarrant, w.message())
	return w
}

func (w Warrant) message() []byte { return binary.BigEndian.AppendUint32(w.Gateway[:], w.Generation) }

// Valid reports whether the home really issued w.
func (w Warrant) Valid() bool {
	// Ed25519 accepts forgeries for the zero key, which stands for "no home".
	return w.Generation > 0 && !w.Home.IsZero() && w.Home.Verify(forWarrant, w.message(), w.Signature)
}

// IsZero reports whether w is unset, as it is for a gateway no home has claimed.
func (w Warrant) IsZero() bool { return w == Warrant{} }
