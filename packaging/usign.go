package main

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
)

// feedKey has the layout of a secret key of usign, with which opkg checks a
// feed. Its files are a comment line and a line of base64.
type feedKey struct {
	Algorithms [4]byte // "EdBK"
	Rounds     uint32  // of password hashing, which usign does not implement
	Salt       [16]byte
	Checksum   [8]byte
	ID         [8]byte
	Secret     [ed25519.PrivateKeySize]byte
}

func loadOrMakeKey(path string) (k feedKey, err error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return makeKey(path)
	}
	if err != nil {
		return k, err
	}
	_, encoded, _ := bytes.Cut(text, []byte("\n"))
	raw, err := base64.StdEncoding.DecodeString(string(bytes.TrimSpace(encoded)))
	if err == nil {
		_, err = binary.Decode(raw, binary.BigEndian, &k)
	}
	if err != nil || k.Rounds != 0 || k.Checksum != k.checksum() {
		return k, fmt.Errorf("%s is not a usign secret key", path)
	}
	return k, nil
}

func makeKey(path string) (feedKey, error) {
	k := feedKey{Algorithms: [4]byte([]byte("EdBK"))}
	_, secret, err := ed25519.GenerateKey(nil)
	if err != nil {
		return k, err
	}
	copy(k.Secret[:], secret)
	rand.Read(k.ID[:])
	k.Checksum = k.checksum()
	raw, err := binary.Append(nil, binary.BigEndian, k)
	if err != nil {
		return k, err
	}
	return k, saveNewKey(path, k.armour("private key", raw))
}

func (k feedKey) checksum() [8]byte {
	sum := sha512.Sum512(k.Secret[:])
	return [8]byte(sum[:])
}

func (k feedKey) public() []byte {
	return k.armour("public key", slices.Concat([]byte("Ed"), k.ID[:], k.Secret[ed25519.SeedSize:]))
}

func (k feedKey) sign(message []byte) []byte {
	return k.armour("signed by key", slices.Concat([]byte("Ed"), k.ID[:], ed25519.Sign(k.Secret[:], message)))
}

func (k feedKey) armour(what string, raw []byte) []byte {
	return fmt.Appendf(nil, "untrusted comment: %s %x\n%s\n", what, k.ID, base64.StdEncoding.EncodeToString(raw))
}

// padForUsign lengthens an index that has one of the two lengths, modulo 128, at
// which usign's SHA-512 gives a wrong result.
func padForUsign(index []byte) []byte {
	if n := (64 + len(index)) % 128; n == 110 || n == 111 {
		return append(index, "\n\n"...)
	}
	return index
}
