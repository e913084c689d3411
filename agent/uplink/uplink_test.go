package uplink

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/scheduler"
	"github.com/porch-backup/porch/wan"
)

func open(t *testing.T, dir string, limits scheduler.Limits) (*Uplink, wan.Contact) {
	t.Helper()
	signer := identity.NewSigner()
	u, err := Open(Config{
		Settings: Settings{Listen: "127.0.0.1:0", Limits: limits}, Signer: signer, StateDir: dir,
		Member:  func(identity.Key) bool { return true },
		Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = u.Close() })
	return u, wan.Contact{Key: signer.Key(), Addrs: u.Addrs()}
}

func TestCapAndPauseSurviveARestart(t *testing.T) {
	_, peer := open(t, t.TempDir(), scheduler.Limits{})
	dir := t.TempDir()
	u, _ := open(t, dir, scheduler.Limits{Cap: 1e9})
	body := u.Sending(t.Context(), scheduler.Flow{Peer: peer.Key}, bytes.NewReader(make([]byte, 2e6)))
	req, _ := wire.NewRequest(t.Context(), http.MethodPut, "/", body)
	resp, err := wire.Send(u.Peer(peer), req)
	if err != nil {
		t.Fatal(err)
	}
	_ = resp.Body.Close()
	if err := u.Pause(0); err != nil {
		t.Fatal(err)
	}
	if err := u.Close(); err != nil {
		t.Fatal(err)
	}

	u, _ = open(t, dir, scheduler.Limits{Cap: 2e6})
	if s := u.Status(); !s.Paused || s.MonthBytes < 2e6 {
		t.Errorf("after a restart: %+v", s)
	}
	if err := u.Resume(); err != nil || !strings.Contains(u.Status().Held, "monthly_cap of 2 MB") {
		t.Errorf("held: %q, %v", u.Status().Held, err)
	}
}

func TestFlashIsWrittenRarely(t *testing.T) {
	k, _ := openMemoryStore(t.TempDir(), zerolog.Nop())
	var memory scheduler.Memory
	current := func() scheduler.Memory { return memory }
	memory.Used = 1e12
	if err := k.save(current, 0, true); err != nil || k.saved.Used != 0 {
		t.Errorf("saved %d without a cap, %v", k.saved.Used, err)
	}
	writes := 0
	for memory.Used = 0; memory.Used < 200e9; memory.Used += 90e6 {
		before := k.saved
		if err := k.save(current, 100e9, false); err != nil {
			t.Fatal(err)
		}
		if k.saved != before {
			writes++
		}
		if min(memory.Used, 100e9)-k.saved.Used > 1e9 {
			t.Fatalf("a power cut at %d would leave %d", memory.Used, k.saved.Used)
		}
	}
	if writes > 101 {
		t.Errorf("%d writes in a month", writes)
	}
}

func TestOpenWrtZoneRule(t *testing.T) {
	t.Setenv("TZ", "")
	file := filepath.Join(t.TempDir(), "TZ")
	if err := os.WriteFile(file, []byte("CET-1CEST,M3.5.0,M10.5.0/3\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for month, want := range map[time.Month]int{time.January: 13, time.July: 14} {
		if got := time.Date(2027, month, 1, 12, 0, 0, 0, time.UTC).In(localZone(file)).Hour(); got != want {
			t.Errorf("noon UTC in %s is %d o'clock, want %d", month, got, want)
		}
	}
}

func TestPublicAddress(t *testing.T) {
	for text, valid := range map[string]bool{
		"": true, " Home.Example.org ": true, "home.example.org:9000": true, "203.0.113.1": true, "2001:db8::1": true, "[2001:db8::1]:9": true,
		"https://home.example.org": false, "home.example.org:0": false, "home example": false, "0.0.0.0": false, "203.0.113": false, ":7451": false,
	} {
		if err := new(PublicAddress).Set(text); (err == nil) != valid {
			t.Errorf("%q: %v", text, err)
		}
	}
}

// testdata/version1 is as the first release wrote it, and is never to be made again.
func TestMemoryOfVersion1IsReadAndANewerOneLeftAlone(t *testing.T) {
	want := scheduler.Memory{Month: 2027*12 + 2, Used: 5e9, Paused: true, Until: 1_805_000_000}
	if k, err := openMemoryStore("testdata/version1", zerolog.Nop()); err != nil || k.saved != want {
		t.Errorf("got %+v, %v", k, err)
	}
	dir := t.TempDir()
	if err := wire.Save(filepath.Join(dir, memoryFile), memoryVersion+1, "anything"); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(Config{StateDir: dir}); !errors.Is(err, wire.ErrNewer) {
		t.Errorf("a newer file gave %v", err)
	}
}
