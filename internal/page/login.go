package page

import (
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

// Tokens are secrets that last for a while, such as logins or one-time links.
// They live in memory and age by the monotonic clock, so they cost no flash and
// no wrong date can prolong one.
type Tokens struct {
	Lifetime time.Duration

	mu   sync.Mutex
	live []token
}

type token struct {
	text string
	made time.Time
}

const maxTokens = 64

// Issue makes a token, at the cost of the oldest if there are too many.
func (t *Tokens) Issue() string {
	fresh := token{rand.Text(), time.Now()}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.live = append(t.live[max(0, len(t.live)+1-maxTokens):], fresh)
	return fresh.text
}

func (t *Tokens) findLocked(text string) int {
	return slices.IndexFunc(t.live, func(live token) bool { return Same(live.text, text) && time.Since(live.made) < t.Lifetime })
}

// Valid reports whether text is a live token.
func (t *Tokens) Valid(text string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.findLocked(text) >= 0
}

// Spend ends a token, and reports whether it was live.
func (t *Tokens) Spend(text string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := t.findLocked(text)
	if i >= 0 {
		t.live = slices.Delete(t.live, i, i+1)
	}
	return i >= 0
}

// Clear ends all tokens.
func (t *Tokens) Clear() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.live = nil
}

// Same compares secrets in constant time. An empty secret matches nothing.
func Same(secret, guess string) bool {
	return secret != "" && subtle.ConstantTimeCompare([]byte(secret), []byte(guess)) == 1
}

// Bearer returns the token in a request's Authorization header, or "".
func Bearer(r *http.Request) string {
	if scheme, text, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(text)
	}
	return ""
}
