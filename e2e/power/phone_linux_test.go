package power_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/phoneapp"
)

// phone uploads files to the house, and remembers them.
type phone struct {
	*phoneapp.App
	// sent has the seed of each file that it began to send, and acknowledged the names that the gateway took.
	sent         map[string]uint64
	acknowledged []string
	count        atomic.Int64
}

func newPhone(computer *lab.Device) *phone {
	return &phone{App: phoneapp.New(lab.JSON[phoneapp.Login](computer.Porch("phone", "add", "anna", "--json"))), sent: map[string]uint64{}}
}

func photoOf(seed uint64) []byte {
	source := rand.NewChaCha8([32]byte(fmt.Appendf(nil, "%032d", seed)))
	random := rand.New(source)
	content := make([]byte, 1+random.IntN(1<<(12+random.IntN(9))))
	_, _ = source.Read(content)
	return content
}

func (p *phone) run(ctx context.Context, seed uint64) {
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		seed++
		name := fmt.Sprint(len(p.sent), ".jpg")
		p.sent[name] = seed
		if p.Put(ctx, name, photoOf(seed), 1) == nil {
			p.acknowledged = append(p.acknowledged, name)
			p.count.Add(1)
		}
	}
}

// checkPhoneListing checks what the phone was told.
func (h *house) checkPhoneListing() {
	var listed map[string]phoneapp.Entry
	lab.Eventually(h.t, func() (err error) {
		listed, err = h.phone.List(h.t.Context(), "")
		return err
	})
	for _, name := range h.phone.acknowledged {
		if _, ok := listed[name]; !ok {
			h.t.Fatalf("LOST: the phone's %s, which was acknowledged, is not listed", name)
		}
	}
}

// checkPhotos reads them all back. One that was not acknowledged may be there too, but only whole.
func (h *house) checkPhotos() {
	to := h.t.TempDir()
	h.device.Porch("phone", "get", "anna", "--to", to).OK()
	for _, name := range h.phone.acknowledged {
		if _, err := os.Stat(filepath.Join(to, name)); err != nil {
			h.t.Fatalf("LOST: the phone's %s, which was acknowledged: %v", name, err)
		}
	}
	for _, path := range lab.Files(to) {
		if content, _ := os.ReadFile(path); !bytes.Equal(content, photoOf(h.phone.sent[filepath.Base(path)])) {
			h.t.Fatalf("LOST: the phone's %s came back wrong", filepath.Base(path))
		}
	}
}
