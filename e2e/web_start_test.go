package e2e_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/browser"
	"github.com/porch-backup/porch/internal/version"
)

func knowsHomeAs(name string) func(status.Status) bool {
	return func(s status.Status) bool { return len(s.Circle.Members) == 1 && s.Circle.Members[0].Name == name }
}

func TestAHomeIsNamedAsItJoinsAndKeepsTheNameAfterAFire(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	friend := lab.NewHome(t, "friend").Start()
	ticket := friend.Invite()
	friend.Porchd("rename", "other").Fails(1, "change the setting name")
	home := lab.NewHome(t, "home", "--name", "").Start()
	home.Porchd("rename", strings.Repeat("x", 65)).Fails(1, "at most 64 bytes")

	tab := openPage(t, home)
	tab.Click("Join a circle")
	tab.Fill("textarea", ticket)
	tab.Fill("[name=home]", "La maison bleue")
	tab.Inspect("join-with-name")
	tab.Click("Join")
	tab.Await("dialog", "This home is in the circle")
	friend.Await("it knows the name", knowsHomeAs("La maison bleue"))
	home.Porchd("rename", "The blue house").OK()
	friend.Await("it knows the new name", knowsHomeAs("The blue house"))

	laptop := home.Setup("laptop")
	laptop.Porch("backup", lab.Folder(t, 1, 1000), "--wait", "safe").OK()
	home.Erase()
	_, result := home.Start().Recover(laptop.Phrase, ticket)
	result.OK()
	home.Stop()
	if name := home.Start().Status().Gateway.Name; name != "The blue house" {
		t.Errorf("after the recovery and a restart the home is called %q", name)
	}
}

func TestPairingAsksWhatForAndOffersTheInstaller(t *testing.T) {
	t.Parallel()
	needBrowser(t)
	home := lab.NewHome(t, "home").Start()
	tab := openPage(t, home)
	pairAsWindows := func(purpose string) {
		browser.Eval[bool](tab, `Boolean(Object.defineProperty(navigator, 'userAgent', {value: 'Mozilla/5.0 (Windows NT 10.0; Win64; x64)', configurable: true}))`)
		tab.Click("Pair a computer")
		tab.Await("dialog", "Is this a new backup, or are you getting one back?")
		tab.Inspect("pairing-question")
		tab.Click(purpose)
	}
	pairAsWindows("Get a backup back")
	tab.Await("dialog", "24 words and the circle’s ticket", "Get porch_"+version.String()+"_windows_amd64_setup.exe from where", "download_url")
	tab.Inspect("pairing-no-installer")
	tab.Press("Escape")

	folder := filepath.Join(home.BufferDir, "installers")
	const setup = "porch_0.0.9_windows_amd64_setup.exe"
	if os.Mkdir(folder, 0o700) != nil || os.WriteFile(filepath.Join(folder, setup), []byte("MZ"), 0o600) != nil {
		t.Fatal("cannot write", folder)
	}
	pairAsWindows("Start a new backup")
	tab.Await("dialog", "Download and install Porch for Windows.", "Run anyway")
	tab.Inspect("pairing-installer")
	link := browser.Eval[string](tab, `document.querySelector('dialog a').pathname`)
	if code, body := getFromPage(t, home, link, ""); code != http.StatusOK || body != "MZ" || !strings.HasSuffix(link, setup) {
		t.Errorf("%s gives %d %q", link, code, body)
	}
}

func TestASettingsFileWithoutEndIsRefused(t *testing.T) {
	t.Parallel()
	lab.NewHome(t, "home").Porchd("check-config", "--config", "/dev/zero").Fails(1, "too long")
}
