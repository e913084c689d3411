package e2e_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/browser"
	"github.com/porch-backup/porch/internal/lab/loopdisk"
)

func TestPageLetsTheDiskSleepAndTellsWhenItIsMissing(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	point, usb := t.TempDir(), loopdisk.New(t, t.TempDir(), loopdisk.Ext4, 160<<20)
	usb.Plug(point)
	told := &lab.Log{}
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		text, _ := io.ReadAll(r.Body)
		fmt.Fprintf(told, "%s, %s: %s", r.Header.Get("Title"), r.Header.Get("Priority"), text)
	}))
	t.Cleanup(receiver.Close)
	awaitWebhook := func(text string) {
		t.Helper()
		lab.Eventually(t, func() error {
			return lab.Unless(strings.Contains(told.String(), text), "the webhook was told %q", told)
		})
	}
	c := lab.NewCircle(t, lab.Spec{Homes: 2, InProcess: true})
	home := lab.NewHome(t, "Elm Street", "--webhook", receiver.URL+"/topic", "--webhook-delay", "400ms", "--redundancy", "1/2")
	home.BufferDir = filepath.Join(point, "porch")
	home.Start().Join(c.Invite())
	home.Setup("laptop").Porch("backup", lab.Folder(t, 2, 200_000), "--wait", "safe").OK()
	tab := openPage(t, home)
	tab.Await("h1", "Everything is safe.")

	// Once the backup's own writes are over, the disk rests through three updates, the checks and a scrape.
	token := home.Porchd("token").OK()
	lab.Eventually(t, func() error {
		before := usb.Traffic()
		tab.Click("Check again")
		getFromPage(t, home, "/metrics", token)
		browser.Eval[bool](tab, `(performance.clearResourceTimings(), true)`)
		tab.Until(`performance.getEntriesByName(location.origin + '/api/v1/status').length >= 3`)
		return lab.Unless(usb.Traffic() == before, "the disk is kept awake")
	})

	usb.Unplug()
	tab.Await(".verdict", "The gateway's disk is missing.", "Check that it is plugged in")
	tab.Inspect("disk-missing")
	if code, text := getFromPage(t, home, "/healthz", ""); code != http.StatusServiceUnavailable || strings.Contains(text, point) {
		t.Errorf("the health route answers %d %q", code, text)
	}
	awaitWebhook("Porch at Elm Street, high: The gateway's disk ")

	empty := loopdisk.New(t, t.TempDir(), loopdisk.Ext4, 160<<20)
	empty.Plug(point)
	t.Cleanup(home.Kill)
	tab.Await(".verdict", "is not the one it had", "start afresh")
	tab.Inspect("disk-replaced")
	tab.Click("Use this disk")
	tab.Await("dialog", "ask the other homes what they hold")
	tab.Click("Use this disk")
	tab.Await("h1", "Everything is safe.")
	tab.Await("#events", "The disk is ready.")
	awaitWebhook("Porch at Elm Street, default: ")
	home.Porchd("test-webhook").OK()
}
