package e2e_test

import (
	"bytes"
	"image"
	"image/color"
	"image/jpeg"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/scenetest"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/browser"
	"github.com/porch-backup/porch/internal/lab/need"
)

// desktopComputer has a home folder of its own, no desktop bus, and only the programs in bin.
type desktopComputer struct {
	*lab.Device
	home, bin string
}

func newDesktopComputer(t *testing.T, home string) desktopComputer {
	c := desktopComputer{Device: lab.NewDevice(t), home: home, bin: t.TempDir()}
	scenetest.Must(t, os.MkdirAll(home, 0o700))
	c.Prefix = []string{
		need.Tool(t, "env"), "-u", "DBUS_SESSION_BUS_ADDRESS", "-u", "XDG_RUNTIME_DIR", "-u", "XDG_CONFIG_HOME",
		"HOME=" + home, "PATH=" + c.bin,
	}
	return c
}

func (c desktopComputer) write(t *testing.T, name string, content []byte) string {
	path := filepath.Join(c.home, name)
	scenetest.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	scenetest.Must(t, os.WriteFile(path, content, 0o644))
	return path
}

// landscape is a JPEG of a sun over hills, whose colours depend on n.
func landscape(n int) []byte {
	picture := image.NewRGBA(image.Rect(0, 0, 320, 240))
	sunX := 70 + 45*(n%5)
	for y := range 240 {
		for x := range 320 {
			pixel := color.RGBA{uint8(90 + y/2 + n*9%40), uint8(150 + y/4), uint8(230 - y*(n%4)/6), 255}
			if (x-sunX)*(x-sunX)+(y-80)*(y-80) < 700 {
				pixel = color.RGBA{255, 226, 130, 255}
			}
			if ridge := x - 60*(n%6); y > 140+ridge*ridge/900 {
				pixel = color.RGBA{uint8(40 + n*13%50), uint8(170 - y/3), 70, 255}
			}
			if y > 205 {
				pixel = color.RGBA{36, uint8(80 + n*11%50), uint8(90 + n*31%90), 255}
			}
			picture.SetRGBA(x, y, pixel)
		}
	}
	var out bytes.Buffer
	_ = jpeg.Encode(&out, picture, nil)
	return out.Bytes()
}

func findGateway(tab *browser.Tab, gateway *lab.Home) {
	tab.Fill("[name=code]", gateway.Code())
	tab.Toggle("If it cannot be found") // the tests do not search the network
	tab.Fill("[name=gateway]", gateway.LAN)
	tab.Click("Continue")
}

// isPainted is a script that holds once a canvas has a picture on it.
func isPainted(selector string) string {
	return `((c) => c && c.getContext('2d').getImageData(c.width / 2, c.height / 2, 1, 1).data[3] > 0)(document.querySelector('` + selector + `'))`
}

func TestFromFirstRunThroughAFireWithoutATerminal(t *testing.T) {
	t.Parallel()
	for name, input := range map[string]browser.Input{"mouse": browser.Mouse, "keyboard": browser.Keyboard} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			story := &appStory{t: t, input: input, circle: lab.NewCircle(t, lab.Spec{Homes: 3})}
			story.gateway = story.circle.Add()
			story.setUp()
			story.getAPhotoBack()
			story.recoverAfterAFire()
		})
	}
}

type appStory struct {
	t       *testing.T
	input   browser.Input
	circle  *lab.Circle
	gateway *lab.Home

	laptop  desktopComputer
	service *lab.Process
	tab     *browser.Tab
	paper   string // the printed sheet
}

func (s *appStory) open() {
	s.tab = browser.Open(s.t, s.laptop.App())
	s.tab.Use(s.input)
}

// inspect looks at each state in only one of the runs.
func (s *appStory) inspect(state string) {
	if s.input == browser.Mouse {
		s.tab.Inspect("app-" + state)
	}
}

func (s *appStory) setUp() {
	t := s.t
	s.laptop = newDesktopComputer(t, filepath.Join(t.TempDir(), "home"))
	for n, name := range []string{"beach", "harbour", "hills", "lake", "sunrise"} {
		s.laptop.write(t, "Pictures/Summer/"+name+".jpg", landscape(n))
	}
	s.laptop.write(t, "Documents/letter.txt", []byte("Dear all"))
	s.laptop.write(t, "Music/song.ogg", []byte("la la"))
	// The test stands in for systemd, and starts the service once its unit is there.
	scenetest.Must(t, os.WriteFile(filepath.Join(s.laptop.bin, "systemctl"), []byte("#!"+need.Tool(t, "/bin/sh")+"\n"), 0o700))

	s.open()
	tab := s.tab
	tab.Await("h1", "Is this a new backup, or are you getting one back?")
	s.inspect("welcome")
	tab.Click("Start a new backup")
	findGateway(tab, s.gateway)
	tab.Fill("[name=name]", "laptop")
	tab.Click("Continue")
	tab.Await(".sheet", "24.")
	s.inspect("sheet")
	s.paper = tab.Printed()
	if strings.Contains(s.paper, "I have my copy") {
		t.Errorf("more than the sheet is printed:\n%s", s.paper)
	}
	s.checkWords()

	tab.Await("#choose", "Pictures", "5 files", "Documents", "8 B")
	s.inspect("folders")
	tab.Toggle("Music")
	tab.Click("Back up these folders")
	lab.Eventually(t, func() error {
		_, err := os.Stat(filepath.Join(s.laptop.home, ".config/systemd/user/porch.service"))
		return err
	})
	s.service = s.laptop.Start("run")
	tab.Await("h1", "Your files are safe.")
	tab.Await("#backups", "Files 6")
	s.inspect("home")
	if text := tab.Text("main"); strings.Contains(text, "Add a ticket") {
		t.Errorf("the sheet has a ticket, yet the page says: %s", text)
	}
}

func (s *appStory) checkWords() {
	tab := s.tab
	words := phrase.Words(s.paper)
	tab.Click("I have my copy")
	tab.Await("#check", "Word")
	fields := browser.Eval[[]int](tab, `[...document.querySelectorAll('#check input')].map((e) => Number(e.name.slice(4)))`)
	fill := func(word func(n int) string) {
		for _, n := range fields {
			tab.Fill("[name=word"+strconv.Itoa(n)+"]", word(n))
		}
		tab.Click("Check")
	}
	fill(func(int) string { return "porch" })
	tab.Await("#check", "That is not word")
	if vaults := s.gateway.Status().Vaults; len(vaults) > 0 {
		s.t.Errorf("the gateway was claimed before the words were checked: %v", vaults)
	}
	fill(func(n int) string { return words[n-1] })
}

func (s *appStory) getAPhotoBack() {
	t, tab := s.t, s.tab
	photo := filepath.Join(s.laptop.home, "Pictures/Summer/lake.jpg")
	scenetest.Must(t, os.Remove(photo))
	tab.Click("Back up now")
	tab.Await("#job-backup", "The gateway has 5 files")

	tab.Click("Files")
	tab.Click("Pictures")
	tab.Click("Summer")
	tab.Await("#files-card", "4 items")
	tab.Click("Older")
	tab.Await("#files-card", "lake.jpg", "5 items")
	tab.Until(isPainted(".entries li:last-child canvas"))
	s.inspect("browse")

	tab.Fill("[name=search]", "LAKE")
	tab.Click("Search")
	tab.Await(".entries", "lake.jpg", "Deleted")
	tab.Until(isPainted(".entries canvas"))
	s.inspect("search")
	tab.Click("lake.jpg")
	tab.Await("dialog", "1 version")
	tab.Until(isPainted("dialog canvas"))
	s.inspect("photo")
	tab.Click("Put back")
	tab.Await("#job-restore", "Restored 1 file to ~/Pictures/Summer/lake.jpg")
	if got, _ := os.ReadFile(photo); !bytes.Equal(got, landscape(3)) {
		t.Errorf("the photo came back as %d other bytes", len(got))
	}

	tab.Click("Home")
	tab.Click("Back up now")
	tab.Await("#job-backup", "The gateway has 6 files")
	tab.Await("#backups", "Dates kept 3")
	tab.Await("h1", "Your files are safe.")
}

func (s *appStory) recoverAfterAFire() {
	t := s.t
	s.service.Kill()
	s.laptop.Porch("app", "--quit").OK()
	s.gateway.Erase()
	s.tab.Await("h1", "Porch does not answer")
	before := s.laptop.home + ".before"
	scenetest.Must(t, os.Rename(s.laptop.home, before))

	s.laptop = newDesktopComputer(t, s.laptop.home)
	s.open()
	tab := s.tab
	tab.Click("Get a backup back")
	findGateway(tab, s.circle.NewHome().Start())
	tab.Fill("[name=words]", strings.Join(phrase.Words(s.paper), " "))
	tab.Fill("[name=ticket]", regexp.MustCompile(`porcha[a-z0-9 ]+`).FindString(s.paper))
	s.inspect("words")
	tab.Click("Find my backup")
	tab.Await("#lost", "Documents", "Pictures")
	s.inspect("found")
	tab.Click("Bring my files back")
	tab.Await("h1", "Your files are back.", "Backups have started again.")
	s.inspect("back")
	for _, folder := range []string{"Pictures", "Documents"} {
		lab.SameTree(t, filepath.Join(before, folder), filepath.Join(s.laptop.home, folder))
	}

	// This computer has no service manager, so the page's own process backs up, and says so.
	tab.Click("Done")
	tab.Await("#stand-in", "Backups stop when Porch is closed")
	tab.Await("h1", "Your files are safe.")
}

func TestARecoveryOnThePageNamesTheHomesThatItWaitsFor(t *testing.T) {
	t.Parallel()
	circle := lab.NewCircle(t, lab.Spec{Homes: 3})
	folder := lab.Folder(t, 3, 1000)
	lost := circle.Homes[0].Setup("laptop")
	lost.Porch("backup", folder, "--wait", "safe").OK()
	circle.Homes[0].Erase()

	// This router has joined already, as a fleet's replacement has, so it needs no ticket.
	gateway := circle.Add()
	laptop := newDesktopComputer(t, t.TempDir())
	tab := browser.Open(t, laptop.App())
	tab.Click("Get a backup back")
	findGateway(tab, gateway)
	tab.Fill("[name=words]", lost.Phrase)
	tab.Click("Find my backup")
	tab.Toggle("Into ~/Restored")
	holders := circle.Homes[1:3]
	for _, holder := range holders {
		holder.Kill()
	}
	tab.Click("Bring my files back")
	tab.Await(".verdict", "Waiting", "do not answer", holders[0].Name, holders[1].Name)
	tab.Inspect("app-waiting")
	for _, holder := range holders {
		holder.Start()
	}
	tab.Await("h1", "Your files are back.")
	lab.SameTree(t, folder, filepath.Join(laptop.home, "Restored", filepath.Base(folder)))
}

func TestTheComputersPageKeepsNamesAsTextAndChangesTheSettings(t *testing.T) {
	t.Parallel()
	gateway := lab.NewHome(t, "home").Start()
	laptop := newDesktopComputer(t, filepath.Join(t.TempDir(), "home"))
	const markup = `<img src=x onerror=alert(1)>.html`
	page := laptop.write(t, "work/"+markup, []byte("<script>alert(1)</script>"))
	odd := laptop.write(t, "work/caf\xe9.txt", []byte("odd"))
	laptop.Porch("setup", "--code", gateway.Code(), "--gateway", gateway.LAN, "--name", "laptop").OK()
	laptop.Porch("schedule", filepath.Dir(page)).OK()
	laptop.Porch("backup").OK()
	laptop.write(t, "work/"+markup, []byte("second version"))
	laptop.Start("run")
	lab.Eventually(t, func() error {
		return lab.Unless(lab.JSON[struct{ Snapshots int }](laptop.Porch("status", "--json")).Snapshots == 2, "the service has made no backup")
	})

	tab := browser.Open(t, laptop.App())
	tab.Await("h1", "not safe from a fire")
	tab.Click("Pause")
	tab.Click("For a day")
	tab.Await("h1", "Backups are paused for 24 hours.")
	tab.Click("Resume")
	tab.Await("h1", "not safe from a fire")

	tab.Click("Files")
	tab.Click("work")
	tab.Click(markup)
	tab.Await("dialog", "2 versions", "second version")
	tab.Until(`(document.querySelectorAll('[name=version]')[1].click(), true)`)
	tab.Await("dialog", "<script>alert(1)</script>")
	tab.Inspect("app-versions")
	tab.Click("Put back")
	tab.Await("#job-restore", "is kept as <img src=x onerror=alert(1)>.before-restore.html")
	tab.Click(`"caf\xe9.txt"`)
	tab.Click("Save elsewhere…")
	tab.Await("dialog .subfolders", "work")
	tab.Fill("[name=folder]", "~/saved")
	tab.Click("Choose this folder")
	tab.Await("dialog", "There is no folder")
	tab.Inspect("app-picker")
	tab.Click("Make this folder")
	tab.Until(`document.querySelectorAll('.subfolders li').length === 1`)
	tab.Click("Choose this folder")
	tab.Await("#job-restore", "saved")
	if got, err := os.ReadFile(filepath.Join(laptop.home, "saved/work", filepath.Base(odd))); string(got) != "odd" {
		t.Errorf("got %q, %v", got, err)
	}

	tab.Click("Settings")
	tab.Click("Change how long to keep backups")
	tab.Fill("[name=yearly]", "30")
	tab.Click("Save")
	tab.Await("#keep", "Years 30")
	tab.Click("Change how to back up")
	tab.Fill("[name=excludes]", "*.iso")
	tab.Click("Save")
	tab.Await("#rules", "*.iso")
	tab.Click("Offer space")
	tab.Click("Choose a folder")
	tab.Await("dialog .subfolders", "saved")
	tab.Click("Choose this folder")
	tab.Await("dialog", "At most")
	tab.Fill("[name=size]", "5")
	tab.Click("Save")
	tab.Await("dialog", "give a unit")
	tab.Fill("[name=size]", "5 MB")
	tab.Click("Save")
	tab.Await("#hold", "of the 5 MB offered")
	tab.Inspect("app-settings")
	if text := laptop.Porch("schedule").OK(); !strings.Contains(text, "30 yearly") || !strings.Contains(text, "*.iso") {
		t.Errorf("the command sees another schedule:\n%s", text)
	}

	// The sheet was made before there was a circle.
	gateway.Invite()
	tab.Click("Home")
	tab.Await("#ticket", "Add a ticket")
	tab.Click("Show the ticket")
	tab.Await("dialog .ticket", "porcha")
	if paper := tab.Printed(); !strings.Contains(paper, "porcha") || strings.Contains(paper, "Back up now") {
		t.Errorf("the ticket is printed as:\n%s", paper)
	}
	tab.Click("It is with my sheet")
	tab.Until(`!document.querySelector('#ticket')`)
}
