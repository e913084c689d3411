package e2e_test

import (
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/browser"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/wire"
)

const (
	pagePassword = "correct horse é"
	markupName   = "<img src=x onerror=alert(1)>"
)

func needBrowser(t *testing.T) {
	t.Helper()
	need.Time(t)
	need.Tool(t, "chromium")
}

func choosePassword(tab *browser.Tab) {
	tab.Fill("[name=password][autocomplete=new-password]", pagePassword)
	tab.Fill("[name=again]", pagePassword)
	tab.Click("Set the password")
	tab.Await("#account", "Log out")
}

func logInToPage(tab *browser.Tab) {
	tab.Fill("[autocomplete=current-password]", pagePassword)
	tab.Press("Enter")
	tab.Await("#account", "Log out")
}

// openPage opens a gateway's page, logged in.
func openPage(t *testing.T, h *lab.Home) *browser.Tab {
	t.Helper()
	tab := browser.Open(t, lab.Command(h, agent.CallLink, wire.None{}))
	choosePassword(tab)
	return tab
}

func getFromPage(t *testing.T, h *lab.Home, path, token string) (int, string) {
	t.Helper()
	req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+h.Web+path, nil)
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	return resp.StatusCode, string(body)
}

func checkNoMarkupGotIn(t *testing.T, tab *browser.Tab) {
	t.Helper()
	if n := browser.Eval[int](tab, `document.querySelectorAll('main img, dialog img').length`); n != 0 {
		t.Errorf("a name made %d images", n)
	}
}

func TestPageFirstRunNeedsNoTerminalOnTheRouter(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	home, friend := lab.NewHome(t, "Elm Street"), lab.NewHome(t, markupName)
	friend.InProcess = true
	if err := os.WriteFile(home.BufferDir, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	home.Launch()
	friend.Start()
	home.Await("it waits for a disk", func(s status.Status) bool { return s.Cause == status.Disk })

	tab := browser.Open(t, "http://"+home.Web)
	tab.Await("main", "Porch cannot use the disk that it found.", "No password is set yet")
	tab.Inspect("unclaimed")
	link := home.Porchd("link").OK()
	tab.Go(link)
	tab.Await("main", "Choose a password")
	tab.Inspect("password")
	choosePassword(tab)
	tab.Await("[aria-current=step]", "Prepare the disk", "is not a folder")
	tab.Inspect("first-run-no-disk")
	if err := os.Remove(home.BufferDir); err != nil {
		t.Fatal(err)
	}
	tab.Await("[aria-current=step]", "Start or join a circle")
	tab.Inspect("first-run")

	tab.Click("Start a circle")
	tab.Click("Make an invitation")
	tab.Await("dialog", "Send this to your friend")
	tab.Inspect("invitation")
	ticket := tab.Text("dialog .secret")
	tab.Press("Escape")

	theirs := openPage(t, friend)
	theirs.Click("Join a circle")
	theirs.Fill("textarea", ticket[:len(ticket)/2])
	theirs.Click("Join")
	theirs.Await("dialog [role=alert]", "ticket")
	theirs.Inspect("join-refused")
	theirs.Fill("textarea", " "+ticket+"\n")
	theirs.Click("Join")
	theirs.Await("dialog", "This home is in the circle.")

	tab.Await("#circle table", markupName)
	tab.Click("Pair a computer")
	tab.Click("Start a new backup")
	tab.Await("dialog", "give it this code")
	tab.Inspect("pairing")
	laptop := lab.NewDevice(t)
	laptop.Porch("setup", "--code", tab.Text("dialog .secret"), "--gateway", home.LAN, "--name", markupName, "--json").OK()
	tab.Await("dialog", markupName+" is paired.")
	checkNoMarkupGotIn(t, tab)
	tab.Click("Done")
	tab.Await("h1", "No backup has finished yet.")
	laptop.Porch("backup", lab.Folder(t, 2, 100_000)).OK()
	tab.Await("h1", "Everything is safe. One other home holds a copy.")
	tab.Await("#devices h3", markupName)
	tab.Await("#events", markupName+" is safe in the other homes.")
	tab.Inspect("one-friend")
	checkNoMarkupGotIn(t, tab)

	// The link is spent, and a guest sees the sentence alone.
	tab.Click("Log out")
	tab.Await("main", "Everything is safe.", "Log in to see more")
	if text := tab.Text("body"); strings.Contains(text, "img") || strings.Contains(text, home.Name) {
		t.Errorf("a guest reads %q", text)
	}
	tab.Fill("[name=password]", "a guess at it")
	tab.Press("Enter")
	tab.Await("[role=alert]", "That is not the password.")
	tab.Inspect("guest")
	tab.Go(link)
	tab.Fill("[name=password][autocomplete=new-password]", "the guest's own")
	tab.Fill("[name=again]", "the guest's own")
	tab.Press("Enter")
	tab.Await("[role=alert]", "This link is used or too old")

	token := home.Porchd("token").OK()
	if code, text := getFromPage(t, home, "/metrics", token); code != http.StatusOK || !strings.Contains(text, `porch_level{level="ok"} 1`) {
		t.Errorf("the metrics are %d:\n%s", code, text)
	}
	home.Porchd("token", "--renew").OK()
	if code, _ := getFromPage(t, home, "/metrics", token); code != http.StatusUnauthorized {
		t.Errorf("the old token gets %d", code)
	}
}

func TestPageFollowsABackupThroughItsStagesAndTheLossOfAHolder(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	var homes []*lab.Home
	for _, name := range []string{"Elm Street", "Grandparents", "Lake house", "The studio", "Harbour flat", "Hill farm"} {
		h := lab.NewHome(t, name, "--redundancy", "3/5")
		h.InProcess = true
		homes = append(homes, h)
	}
	home, host := homes[0], homes[1]
	flags := home.Flags
	home.Flags = append(flags, "--upload-rate", "40kB/s")
	host.Start()
	for _, h := range append(homes[2:6:6], home) {
		h.Start().Join(host.Invite())
	}
	home.Await("it has its holders", func(s status.Status) bool { return s.Protection.N == 5 })
	laptop, desktop := home.Setup("laptop"), home.Setup("study desktop")
	tab := openPage(t, home)

	tab.Click("Pause")
	tab.Click("Pause")
	tab.Await("#upload", "Paused")
	laptop.Porch("backup", lab.Folder(t, 8, 3_000_000)).OK()
	desktop.Porch("backup", lab.Folder(t, 4, 1_000_000)).OK()
	tab.Await("h1", "is not offsite yet, and sending is paused.")
	tab.Await("#devices", "Last backup", "Not offsite", "in this home only")
	tab.Inspect("paused")
	tab.Click("Resume")
	tab.Await(".verdict", "is still on its way to the other homes.", "Safe in about")
	tab.Await("#devices", "Sending", "Safe in about")
	tab.Inspect("sending")

	// The page must not go on vouching for a gateway that has stopped.
	home.Stop()
	tab.Await("h1", "The gateway does not answer.")
	tab.Inspect("silent")
	homes[5].Stop()
	home.Flags = append(flags, "--upload-schedule", "08:00-18:00 800mbit")
	home.Start()
	logInToPage(tab)
	tab.Await(".verdict", "Everything is offsite.", "Hill farm does not answer")
	if text := tab.Text("main"); strings.Contains(text, "Safe in") {
		t.Errorf("the page promises a time that it cannot know: %s", text)
	}
	tab.Await("#circle table", "Hill farm Away", "Grandparents Online, direct")
	tab.Await("#devices", "offsite, short of spares")
	tab.Inspect("offsite")

	homes[5].Start()
	homes[2].Pair("neighbour").Store(2, 2_000_000)
	tab.Await("h1", "Everything is safe. It would survive the loss of any 2 of the 5 homes that hold it.")
	tab.Await("#storage", "on this disk")
	tab.Await("#checks", "Disk", "Clock")
	tab.Await("#upload", "Timetable: at most 100 MB/s")
	tab.Inspect("safe")

	lost := homes[3].Status().Circle.Me
	homes[3].Erase()
	lab.Command(host, agent.CallRemove, lost)
	tab.Await(".verdict", "Protection is reduced", "It would survive the loss of any 1 of the 4 homes that hold it.", "Invite another friend.", "Invite a home")
	tab.Await("#events", "The studio is no longer in the circle.")
	tab.Inspect("holder-lost")
	newcomer := lab.NewHome(t, "Canal boat")
	newcomer.InProcess = true
	newcomer.Start().Join(host.Invite())
	tab.Await("h1", "Everything is safe. It would survive the loss of any 2 of the 5 homes")
}

func TestPageRevokesUndeletesAndMakesCredentials(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	home := lab.NewHome(t, "Elm Street", "--quiet-after", "1s")
	home.InProcess = true
	laptop := home.Start().Pair("laptop")
	content := "a snapshot"
	laptop.Must(laptop.Put(laptop.Context(), archive.NameOf(archive.Snapshots, []byte(content)), strings.NewReader(content), int64(len(content))))
	names := laptop.Store(2, 100_000)
	laptop.Must(laptop.Delete(laptop.Context(), names...))
	tab := openPage(t, home)
	tab.Await(".verdict", "Nothing is offsite.", "Invite a friend", "Start a circle")
	tab.Await("#devices", "Gone quiet")
	tab.Inspect("alone")

	tab.Click("More about laptop")
	tab.Await("dialog", "In the trash 200 kB")
	tab.Inspect("device")
	tab.Click("Bring back from the trash")
	tab.Click("Bring it back")
	tab.Await("dialog", "200 kB is back")
	tab.Click("Done")
	laptop.Verify(names)

	tab.Click("Make a restic credential")
	tab.Fill("[name=repository]", "my photos")
	tab.Press("Enter")
	tab.Await("dialog [role=alert]", "cannot name a repository")
	tab.Fill("[name=repository]", "photos")
	tab.Press("Enter")
	tab.Await("dialog", "export RESTIC_REPOSITORY=")
	tab.Inspect("restic")
	tab.Press("Escape")
	credentials := lab.Command(home, agent.CallResticList, wire.None{})
	tab.Click("More about restic:photos")
	tab.Await("dialog", credentials[0].ID)
	tab.Click("Revoke")
	tab.Await("dialog", "Nothing of it is left here.")
	tab.Press("Escape")

	tab.Click("More about laptop")
	tab.Click("Revoke this computer")
	tab.Await("dialog", "Revoke laptop?")
	tab.Click("Revoke")
	tab.Await("#devices", "not paired")
	if err := laptop.Get(laptop.Context(), names[0], 0, -1, io.Discard); err == nil {
		t.Error("the revoked laptop still reads its backups")
	}

	tab.Click("Change the password")
	tab.Fill("[name=current]", pagePassword)
	tab.Fill("[name=password]", "another one")
	tab.Fill("[name=again]", "another one")
	tab.Press("Enter")
	tab.Until(`!document.querySelector('dialog').open`)
	tab.Click("Log out")
	tab.Fill("[name=password]", "another one")
	tab.Press("Enter")
	tab.Await("#devices", "laptop")
}
