package wire

import (
	"bytes"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/quota"
)

func TestMessagesAreBoundedInLengthDepthAndItems(t *testing.T) {
	deep := nested{}
	for range 6 {
		deep = nested{Children: []nested{deep}}
	}
	empties := nested{Texts: make([]string, MaxItems)}
	for why, message := range map[string]nested{
		"longer than":  {Texts: []string{strings.Repeat("x", MaxMessage)}},
		"nested level": deep,
		"elements":     {Texts: make([]string, MaxItems+1)},
		"its lists":    {Children: slices.Repeat([]nested{empties}, 3)},
	} {
		if _, err := read[nested](bytes.NewReader(Encode(message)), &budget{MessageLimits: MessageLimits{MaxBytes: MaxMessage}}); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("got %v, want %q", err, why)
		}
	}
	full := nested{Keys: make([][96]byte, MaxItems), Texts: slices.Repeat([]string{strings.Repeat("x", 150)}, MaxItems)}
	if _, err := read[nested](bytes.NewReader(Encode(full)), &budget{MessageLimits: MessageLimits{MaxBytes: MaxMessage}}); err != nil {
		t.Errorf("a message within all limits gives %v", err)
	}
}

func TestACallerThatHasSpentItsMemoryStillGetsShortCalls(t *testing.T) {
	const repeat Call[[]string, []string] = "/repeat"
	pool, mux := &quota.Pool[string]{All: 1 << 20, Each: 100 << 10}, NewMux()
	repeat.Handle(mux, func(_ *http.Request, texts []string) ([]string, error) { return slices.Repeat(texts, 10), nil })
	server := direct{http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mux.ServeHTTP(w, r.WithContext(WithLimits(r.Context(), MessageLimits{MaxBytes: 50_000, Memory: pool.Of("caller")})))
	})}
	try := func(what string, request []string, want error) {
		t.Helper()
		if _, err := repeat.Do(t.Context(), server, request); !errors.Is(err, want) {
			t.Errorf("%s gives %v, want %v", what, err, want)
		}
	}
	text := func(size int) []string { return []string{strings.Repeat("x", size)} }
	try("a long request", text(50_000), TooLarge)
	try("a request with many items", make([]string, 2000), Unavailable)
	try("a long answer", text(20_000), Unavailable)
	try("a fair request", text(9000), nil)
	if pool.Out() != 0 {
		t.Errorf("%d bytes were not given back", pool.Out())
	}
	pool.All = 0
	try("a long answer, with others' in hand", text(5000), nil)
	pool.TakeAllocated("caller", pool.Each)
	try("the fair request, with the memory spent", text(9000), Unavailable)
	try("a short one", text(100), nil)
}
