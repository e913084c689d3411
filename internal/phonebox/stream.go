package phonebox

import (
	"crypto/cipher"
	"crypto/hpke"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"golang.org/x/crypto/chacha20poly1305"
)

// A file is encrypted by the STREAM construction, as in age: a key from one HPKE
// encapsulation, and then segments whose nonces have a counter and mark the last.
const (
	encapsulationSize = 1120
	segmentSize       = 64 << 10
	sealedSegmentSize = segmentSize + chacha20poly1305.Overhead
	streamInfo        = "porch phone file 1"
)

// ErrDamaged means that a file does not decrypt.
var ErrDamaged = errors.New("its stored content is damaged")

// SealedSize returns how much a file takes in the packs. An empty file takes nothing.
func SealedSize(size int64) int64 {
	if size == 0 {
		return 0
	}
	segments := (size + segmentSize - 1) / segmentSize
	return encapsulationSize + size + segments*chacha20poly1305.Overhead
}

func segmentNonce(index uint64, last bool) []byte {
	nonce := make([]byte, chacha20poly1305.NonceSize)
	binary.BigEndian.PutUint64(nonce[3:], index)
	if last {
		nonce[11] = 1
	}
	return nonce
}

func streamCipher(export func(string, int) ([]byte, error)) (cipher.AEAD, error) {
	key, err := export("", chacha20poly1305.KeySize)
	if err != nil {
		return nil, err
	}
	return chacha20poly1305.New(key)
}

// CheckPublicKey says what is wrong with a box's public key, if anything.
func CheckPublicKey(public []byte) error {
	_, _, err := encapsulate(public)
	return err
}

func encapsulate(public []byte) (encapsulation []byte, aead cipher.AEAD, err error) {
	key, err := hpke.MLKEM768X25519().NewPublicKey(public)
	if err != nil {
		return nil, nil, fmt.Errorf("reading the box's public key: %w", err)
	}
	encapsulation, sender, err := hpke.NewSender(key, hpke.HKDFSHA256(), hpke.ExportOnly(), []byte(streamInfo))
	if err != nil {
		return nil, nil, err
	}
	aead, err = streamCipher(sender.Export)
	return encapsulation, aead, err
}

// fill is io.ReadFull, but only io.EOF ends the content. net/http reports a broken body
// as io.ErrUnexpectedEOF, which io.ReadFull also returns for a whole short one.
func fill(r io.Reader, p []byte) (n int, ended bool, err error) {
	for n < len(p) && err == nil {
		var read int
		read, err = r.Read(p[n:])
		n += read
	}
	if err == io.EOF { // a wrapped one is no clean end
		return n, true, nil
	}
	return n, false, err
}

// Encrypt writes all of plain to sealed, and returns the size of plain. If reading
// fails, it never writes the last segment.
func Encrypt(sealed io.Writer, plain io.Reader, public []byte) (size int64, err error) {
	buf := make([]byte, sealedSegmentSize)
	var aead cipher.AEAD
	carried := 0 // one byte is read ahead, to know which segment is the last
	for index := uint64(0); ; index++ {
		n, _, err := fill(plain, buf[carried:segmentSize+1])
		n += carried
		if err != nil || n == 0 {
			return size, err
		}
		if aead == nil {
			var encapsulation []byte
			if encapsulation, aead, err = encapsulate(public); err != nil {
				return 0, err
			}
			if _, err := sealed.Write(encapsulation); err != nil {
				return 0, err
			}
		}
		last := n <= segmentSize
		next := buf[segmentSize]
		segment := buf[:min(n, segmentSize)]
		size += int64(len(segment))
		if _, err := sealed.Write(aead.Seal(segment[:0], segmentNonce(index, last), segment, nil)); err != nil || last {
			return size, err
		}
		buf[0] = next
		carried = 1
	}
}

// Decrypter opens the files of one box.
type Decrypter struct{ private hpke.PrivateKey }

// Decrypter expands the key.
func (k Key) Decrypter() Decrypter { return Decrypter{k.private()} }

// Decrypt writes a file of a known size to plain. It writes only verified bytes, and
// returns nil only if they were the whole file.
func (d Decrypter) Decrypt(plain io.Writer, sealed io.Reader, size int64) error {
	if size == 0 {
		return nil
	}
	read := func(p []byte) error {
		n, _, err := fill(sealed, p)
		if err == nil && n < len(p) {
			return ErrDamaged
		}
		return err
	}
	encapsulation := make([]byte, encapsulationSize)
	if err := read(encapsulation); err != nil {
		return err
	}
	recipient, err := hpke.NewRecipient(encapsulation, d.private, hpke.HKDFSHA256(), hpke.ExportOnly(), []byte(streamInfo))
	if err != nil {
		return ErrDamaged
	}
	aead, err := streamCipher(recipient.Export)
	if err != nil {
		return err
	}
	buf := make([]byte, min(size, segmentSize)+chacha20poly1305.Overhead)
	for index := uint64(0); size > 0; index++ {
		length := min(size, segmentSize)
		size -= length
		segment := buf[:length+chacha20poly1305.Overhead]
		if err := read(segment); err != nil {
			return err
		}
		segment, err := aead.Open(segment[:0], segmentNonce(index, size == 0), segment, nil)
		if err != nil {
			return ErrDamaged
		}
		if _, err := plain.Write(segment); err != nil {
			return err
		}
	}
	return nil
}
