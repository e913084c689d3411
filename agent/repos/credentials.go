package repos

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/wire"
)

// Credential opens one repository. The JSON names are an interface.
type Credential struct {
	// ID is also the user name.
	ID         string `json:"id" cbor:"1,keyasint"`
	Repository string `json:"repository" cbor:"2,keyasint"`
	// AppendOnly forbids deleting anything but locks.
	AppendOnly bool `json:"append_only" cbor:"3,keyasint,omitempty"`
	// Incomplete lists what is known while some holders have not been heard.
	Incomplete bool `json:"incomplete" cbor:"4,keyasint,omitempty"`
	// Host is the name or address in its URL, if the owner chose one.
	Host string `json:"host,omitempty" cbor:"5,keyasint,omitempty"`
	// Made is by the gateway's clock, in Unix seconds.
	Made int64 `json:"made_unix" cbor:"6,keyasint"`
}

// record keeps a plain hash of the password, which is random and too long to guess.
type record struct {
	Credential Credential        `cbor:"1,keyasint"`
	Hash       [sha256.Size]byte `cbor:"2,keyasint"`
}

type keyringFile struct {
	Records []record `cbor:"1,keyasint,omitempty"`
}

const (
	keyringVersion = 1
	// maxCredentials stops a script that makes one per backup from wearing the flash.
	maxCredentials = 256
)

// keyring is the credentials, in a file that only making and revoking write.
type keyring struct {
	path    string
	records atomic.Pointer[[]record]
	write   sync.Mutex
}

func openKeyring(path string) (*keyring, error) {
	f, err := wire.Load[keyringFile](path, keyringVersion)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	k := &keyring{path: path}
	k.records.Store(&f.Records)
	return k, nil
}

func (k *keyring) update(edit func([]record) ([]record, error)) error {
	k.write.Lock()
	defer k.write.Unlock()
	records, err := edit(slices.Clone(*k.records.Load()))
	if err == nil {
		err = wire.Save(k.path, keyringVersion, keyringFile{records})
	}
	if err == nil {
		k.records.Store(&records)
	}
	return err
}

// add completes a credential, and returns it with its password.
func (k *keyring) add(c Credential) (Credential, string, error) {
	password := rand.Text()
	c.ID = strings.ToLower(rand.Text()[:8])
	c.Made = time.Now().Unix()
	return c, password, k.update(func(records []record) ([]record, error) {
		if len(records) >= maxCredentials {
			return nil, wire.Conflict.Errorf("there are %d credentials already; each lasts until it is revoked, so revoke some with `porchd restic --revoke`", len(records))
		}
		return append(records, record{c, sha256.Sum256([]byte(password))}), nil
	})
}

func (k *keyring) find(user, password string) (Credential, bool) {
	hash := sha256.Sum256([]byte(password))
	for _, r := range *k.records.Load() {
		if r.Credential.ID == user && subtle.ConstantTimeCompare(hash[:], r.Hash[:]) == 1 {
			return r.Credential, true
		}
	}
	return Credential{}, false
}

// Credentials lists the credentials, oldest first. It reads no disk.
func (r *Repos) Credentials() []Credential {
	all := []Credential{}
	for _, record := range *r.keyring.records.Load() {
		all = append(all, record.Credential)
	}
	return all
}

// Revoke ends the credential with an ID, or all those of a repository, and
// returns them. The repository itself stays.
func (r *Repos) Revoke(which string) (revoked []Credential, err error) {
	err = r.keyring.update(func(records []record) ([]record, error) {
		records = slices.DeleteFunc(records, func(r record) bool {
			c := r.Credential
			hit := which == c.ID || which == c.Repository || archive.Vault(which) == archive.ResticVault(c.Repository)
			if hit {
				revoked = append(revoked, c)
			}
			return hit
		})
		if len(revoked) == 0 {
			return nil, wire.NotFound.Errorf("no credential has the ID or the repository %q; `porchd restic --list` shows them", which)
		}
		return records, nil
	})
	if err != nil {
		return nil, err
	}
	return revoked, nil
}
