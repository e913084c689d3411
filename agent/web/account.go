package web

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"io/fs"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"unicode/utf8"

	"github.com/rs/zerolog"
	"golang.org/x/crypto/argon2"

	"github.com/porch-backup/porch/internal/wire"
)

const (
	accountFile    = "web"
	accountVersion = 1
	minPassword    = 8
)

// secrets is the file in the state directory.
type secrets struct {
	Salt []byte `cbor:"1,keyasint,omitempty"`
	Hash []byte `cbor:"2,keyasint,omitempty"`
	// ReadToken is kept as it is, so that it can be printed again.
	ReadToken string `cbor:"3,keyasint,omitempty"`
}

// hash is Argon2id with 7 MiB and five passes: of OWASP's equally strong
// choices, the one with the least memory. Other figures need a new accountVersion.
func hash(password string, salt []byte) []byte {
	defer debug.FreeOSMemory() // or else the next guess takes another 7 MiB
	return argon2.IDKey([]byte(password), salt, 5, 7<<10, 1, 32)
}

// account is the one password, and the token that may only read.
type account struct {
	path  string
	saved atomic.Pointer[secrets]
	write sync.Mutex
}

func openAccount(stateDir string, log zerolog.Logger) (*account, error) {
	a := &account{path: filepath.Join(stateDir, accountFile)}
	saved, err := wire.Load[secrets](a.path, accountVersion)
	switch {
	case errors.Is(err, wire.ErrNewer):
		return nil, err
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		// Backups must not stop for this, and without a password nobody gets in.
		log.Warn().Err(err).Msg("the status page has lost its password; set one through `porchd link`")
		saved = secrets{}
	}
	a.saved.Store(&saved)
	return a, nil
}

func (a *account) update(edit func(*secrets)) error {
	a.write.Lock()
	defer a.write.Unlock()
	s := *a.saved.Load()
	edit(&s)
	if err := wire.Save(a.path, accountVersion, s); err != nil {
		return err
	}
	a.saved.Store(&s)
	return nil
}

func (a *account) hasPassword() bool { return len(a.saved.Load().Hash) > 0 }

func (a *account) isPassword(guess string) bool {
	s := a.saved.Load()
	return subtle.ConstantTimeCompare(s.Hash, hash(guess, s.Salt)) == 1
}

func checkPassword(password string) error {
	if utf8.RuneCountInString(password) < minPassword {
		return wire.Invalid.Errorf("the password needs at least %d characters", minPassword)
	}
	return nil
}

func (a *account) setPassword(password string) error {
	return a.update(func(s *secrets) {
		s.Salt = []byte(rand.Text())
		s.Hash = hash(password, s.Salt)
	})
}

// readToken returns the token, making one if there is none or renew is set.
func (a *account) readToken(renew bool) (string, error) {
	var err error
	if renew || a.saved.Load().ReadToken == "" {
		err = a.update(func(s *secrets) {
			if renew || s.ReadToken == "" {
				s.ReadToken = rand.Text()
			}
		})
	}
	return a.saved.Load().ReadToken, err
}
