package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab"
)

func TestTheGuidedSetup(t *testing.T) {
	t.Parallel()
	c := unpaired(t, newGateway(t))
	c.Write("my photos/one", []byte("x"))
	typed, keyboard := io.Pipe()
	c.typed = typed
	var screen lab.Log
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ended := make(chan int, 1)
	go func() { ended <- c.run(ctx, &screen, &screen, "setup", "--gateway", c.home.LAN) }()

	var seen int
	prompt := func(pattern string) (match []string) {
		t.Helper()
		lab.Eventually(t, func() error {
			match = regexp.MustCompile(pattern + `[^\n]*: $`).FindStringSubmatch(screen.String()[seen:])
			return lab.Unless(match != nil, "no %q in:\n%s", pattern, &screen)
		})
		seen = len(screen.String())
		return match
	}
	answer := func(pattern, text string) {
		t.Helper()
		prompt(pattern)
		fmt.Fprintln(keyboard, text)
	}
	void, sheet := c.Path("void.txt"), c.Path("my photos/sheet [1].txt")
	answer("Pairing code", "not a code")
	answer("Pairing code", strings.ToLower(c.home.Code()))
	answer("Is this a new backup", "")
	answer("Is this a new backup", "new")
	answer("A name for this computer", "kitchen")
	// A restart of the gateway voids the code, and so the first words.
	answer("Write the words down", void)
	n, _ := strconv.Atoi(prompt(`type word (\d+)`)[1])
	saved, err := os.ReadFile(void)
	scenetest.Must(t, err)
	c.home.Stop()
	c.home.Start()
	fmt.Fprintln(keyboard, phrase.Words(string(saved))[n-1])
	answer("Pairing code", c.home.Code())
	answer("Write the words down", sheet)
	if _, err := os.Stat(void); err == nil {
		t.Error("the void sheet is still there")
	}
	n, _ = strconv.Atoi(prompt(`type word (\d+)`)[1])
	if vaults := c.home.Status().Vaults; len(vaults) > 0 {
		t.Errorf("the gateway was claimed before the phrase was confirmed: %v", vaults)
	}
	fmt.Fprintln(keyboard, "wrongword")
	saved, err = os.ReadFile(sheet)
	scenetest.Must(t, err)
	answer("type word", phrase.Words(string(saved))[n-1])
	answer("Folder to back up", c.Path("nowhere"))
	answer("Folder to back up", "'"+c.Path("my photos")+"'")
	answer("Another folder", "")
	answer("in the background", "no")
	if code := <-ended; code != 0 || !strings.Contains(screen.String(), "1 file") {
		t.Fatalf("ended with %d:\n%s", code, &screen)
	}
	c.expect(0, "my photos every 1h", "schedule")
	unpaired(t, c.home).expect(0, "kitchen", "recover", "--code", c.home.Code(), "--gateway", c.home.LAN, "--phrase-file", sheet)
}
