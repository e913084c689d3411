package e2e_test

import (
	"testing"

	"github.com/porch-backup/porch/internal/lab"
)

func TestPageShowsAnAddressAndCallsOne(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	friend := lab.NewHome(t, "friend")
	rebuilt := lab.NewHome(t, "rebuilt")
	for _, h := range []*lab.Home{friend, rebuilt} {
		h.InProcess = true
		h.Start()
	}
	tab := openPage(t, rebuilt)
	tab.Click("Reconnect")
	tab.Click("Show this gateway’s address")
	tab.Await("dialog", "only private addresses", "Send this to any friend")
	tab.Inspect("address")
	address := tab.Text("dialog .secret")

	theirs := openPage(t, friend)
	theirs.Click("Start a circle")
	theirs.Click("Make an invitation")
	theirs.Await("dialog", "The ticket has only private addresses")
	theirs.Press("Escape")
	theirs.Await("#circle", "Reconnect")
	theirs.Click("Reconnect")
	theirs.Fill("textarea", address[:len(address)/2])
	theirs.Click("Call")
	theirs.Await("dialog [data-key=call] [role=alert]", "cut short")
	theirs.Inspect("call-refused")
	theirs.Fill("textarea", address+"\n")
	theirs.Click("Call")
	theirs.Await("dialog", "The new gateway has answered.")
}
