package offsite

import (
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/kv"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

// proofTable has each vault's last proof. It goes with the index, after which the
// gateway says that no restore was proved, and the devices prove one again.
const proofTable kv.Table[lan.RestoreProof] = 'V'

func loadProofs(index *kv.DB) (map[archive.Vault]lan.RestoreProof, error) {
	proofs := map[archive.Vault]lan.RestoreProof{}
	err := index.View(func(txn kv.Txn) error {
		return proofTable.Scan(txn, nil, nil, func(vault []byte, proof lan.RestoreProof) error {
			proofs[archive.Vault(vault)] = proof
			return nil
		})
	})
	return proofs, err
}

// ReportRestore replaces a vault's proof. An earlier date replaces a later one too, since
// the later may have come from a wrong clock.
func (c *Checker) ReportRestore(vault archive.Vault, proof lan.RestoreProof) error {
	if proof.Unix <= 0 || proof.Files < 0 || proof.Bytes < 0 {
		return wire.Invalid.Errorf("a proved restore needs a date, and no negative counts")
	}
	c.saving.Lock()
	defer c.saving.Unlock()
	if err := proofTable.Store(c.cfg.Buffer.Index(), []byte(vault), proof); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.proofs[vault] = proof
	return nil
}

// LastRestore returns a vault's last proof, or the zero value. It reads no disk.
func (c *Checker) LastRestore(vault archive.Vault) lan.RestoreProof {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.proofs[vault]
}
