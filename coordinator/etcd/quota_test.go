package etcd_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/porch-backup/porch/coordinator"
	"github.com/porch-backup/porch/coordinator/admin"
	"github.com/porch-backup/porch/coordinator/etcd/etcdtest"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/wan"
)

type unreachable struct{}

func (unreachable) RoundTrip(*http.Request) (*http.Response, error) {
	return nil, errors.New("there is no other coordinator")
}

// The quota is spent by another of etcd's clients, so this coordinator has no
// failed write of its own to go by.
func TestASpentQuotaShowsInReadinessAndMetrics(t *testing.T) {
	cluster := etcdtest.StartWith(t, 1, "--quota-backend-bytes", "1000000")
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	signer := identity.NewSigner()
	c, err := coordinator.Open(ctx, coordinator.Config{
		Keys: coordinator.Keys{Circle: signer.Key(), Signer: signer}, Store: cluster.Open("/porch"), Heartbeat: 3 * time.Second, GoneAfter: time.Hour,
		Contact: func() wan.Contact { return wan.Contact{Key: identity.Key{1}} },
		Peer:    func(wan.Contact) http.RoundTripper { return unreachable{} },
		Fatal:   func(err error) { t.Error(err) },
	})
	if err != nil {
		t.Fatal(err)
	}
	running.Go(func() { c.Run(ctx) })
	site := (&admin.API{Coordinator: c}).Site(filepath.Join(t.TempDir(), "token"), nil)
	shows := func(ready, up int, fault string) error {
		readyz, metrics := httptest.NewRecorder(), httptest.NewRecorder()
		site.ServeHTTP(readyz, httptest.NewRequest(http.MethodGet, "/readyz", nil))
		site.ServeHTTP(metrics, httptest.NewRequest(http.MethodGet, "/metrics", nil))
		hasGauge := strings.Contains(metrics.Body.String(), fmt.Sprintf("\nporch_coordinator_store_up %d\n", up))
		got := c.Status().StoreFault
		return lab.Unless(readyz.Code == ready && hasGauge && strings.Contains(got, fault), "/readyz is %d, and the fault %q", readyz.Code, got)
	}
	lab.Eventually(t, func() error { return shows(http.StatusOK, 1, "") })

	other := cluster.Open("/other")
	lab.Eventually(t, func() error {
		_, err := other.Commit(ctx, 1, []coordinator.Write{{Key: identity.NewSigner().Key().String(), Value: make([]byte, 200_000)}})
		return lab.Unless(strings.Contains(fmt.Sprint(err), "quota is spent"), "filling etcd gave %v", err)
	})
	lab.Eventually(t, func() error { return shows(http.StatusServiceUnavailable, 0, "alarm disarm") })
}
