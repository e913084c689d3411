package coordinator_test

import (
	"testing"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/storetest"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/kv"
)

func TestBadgerKeepsTheContract(t *testing.T) {
	db, err := kv.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	storetest.Run(t, func(*testing.T) coordinator.Store { return coordinator.OnBadger(db, identity.NewSigner().Key()) })
}
