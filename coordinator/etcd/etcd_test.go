package etcd_test

import (
	"context"
	"errors"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/etcd"
	"github.com/porch-backup/porch/coordinator/etcd/etcdtest"
	"github.com/porch-backup/porch/coordinator/storetest"
	"github.com/porch-backup/porch/internal/lab/need"
)

func TestEtcdKeepsTheContract(t *testing.T) {
	cluster := etcdtest.Start(t, 1)
	storetest.Run(t, func(t *testing.T) coordinator.Store { return cluster.Open(path.Base(t.Name())) })

	if _, err := cluster.Open("/later").Commit(t.Context(), 1<<40, []coordinator.Write{{Key: "a", Guard: true}}); !errors.Is(err, coordinator.ErrRewound) {
		t.Errorf("a revision from the future gave %v", err)
	}
	bare := cluster.Settings
	bare.Cert, bare.Key = "", ""
	store, err := etcd.Open(bare)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if _, err := store.Load(ctx, nil); err == nil || !strings.Contains(err.Error(), "certificates") {
		t.Errorf("a client without a certificate got %v", err)
	}
}

func TestWrongSettingsAreNamed(t *testing.T) {
	for want, s := range map[string]etcd.Settings{
		"would not use TLS": {Endpoints: []string{"http://127.0.0.1:1"}, CA: "ca.pem", Prefix: "/porch"},
		"malformed":         {Endpoints: []string{"ftp://127.0.0.1:1"}, Prefix: "/porch"},
		"go together":       {Endpoints: []string{"127.0.0.1:1"}, Cert: "cert.pem", Prefix: "/porch"},
		"reading etcd_ca":   {Endpoints: []string{"127.0.0.1:1"}, CA: "absent.pem", Prefix: "/porch"},
		"one name":          {Endpoints: []string{"127.0.0.1:1"}, Prefix: "/porch/north"},
	} {
		if _, err := etcd.Open(s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v; want %q", s, err, want)
		}
	}
}

// The client takes the members in turn, so a guard often goes to one that has yet
// to apply the commit before it.
func TestAMemberThatLagsIsNotTakenForARestoredStore(t *testing.T) {
	need.Time(t)
	store := etcdtest.Start(t, 3).Open("/porch")
	var seen coordinator.Revision
	for i := range 600 {
		write := coordinator.Write{Key: "a", Value: []byte{byte(i)}, Guard: i%2 == 1}
		next, err := store.Commit(t.Context(), seen, []coordinator.Write{write})
		if errors.Is(err, coordinator.ErrRewound) || err == nil && write.Guard && next != seen {
			t.Fatalf("commit %d, after revision %d, gave %d and %v", i, seen, next, err)
		} else if err != nil { // an election, on a busy machine
			next, _ = store.Load(t.Context(), func(string, []byte) error { return nil })
		}
		seen = next
	}
}
