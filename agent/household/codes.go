package household

import (
	"slices"
	"time"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/lan"
)

const (
	// CodeLifetime leaves time to write 24 words down.
	CodeLifetime = time.Hour
	maxCodes     = 64
)

// code lives in memory only. Its age is read from the monotonic clock.
type code struct {
	lan.Code
	made   time.Time
	usedBy identity.Key
}

// NewCode makes a pairing code.
func (h *Household) NewCode() lan.Code {
	c := &code{Code: lan.NewCode(h.gateway), made: time.Now()}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.codes = append(h.codes[max(0, len(h.codes)+1-maxCodes):], c)
	return c.Code
}

// Code finds the code that fits, and says why a device may not use it.
func (h *Household) Code(device identity.Key, fits func(lan.Code) bool) (lan.Code, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	i := slices.IndexFunc(h.codes, func(c *code) bool { return fits(c.Code) })
	if i < 0 {
		return lan.Code{}, wire.Forbidden.Errorf("the gateway does not know this pairing code, perhaps because it has restarted; get a new one with `porchd pair`")
	}
	c := h.codes[i]
	_, unpaired := h.VaultOf(device)
	// The device that used a code may repeat its request, unless it was revoked since.
	repeated := c.usedBy == device && unpaired == nil
	switch {
	case !c.usedBy.IsZero() && !repeated:
		return lan.Code{}, wire.Forbidden.Errorf("the pairing code has already been used; get a new one with `porchd pair`")
	case time.Since(c.made) > CodeLifetime:
		return lan.Code{}, wire.Forbidden.Errorf("the pairing code has expired; get a new one with `porchd pair`")
	}
	return c.Code, nil
}

func (h *Household) markUsed(used lan.Code, device identity.Key) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, c := range h.codes {
		if c.Code == used {
			c.usedBy = device
		}
	}
}
