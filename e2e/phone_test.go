package e2e_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/phoneapp"
)

// testPhone is a phone whose every request must go as the test says.
type testPhone struct {
	*phoneapp.App
	t testing.TB
}

func addPhone(t testing.TB, computer *lab.Device, args ...string) testPhone {
	t.Helper()
	return testPhone{phoneapp.New(lab.JSON[phoneapp.Login](computer.Porch(append([]string{"phone", "add", "--json"}, args...)...))), t}
}

func (p testPhone) expect(status int, method, path string, headers ...string) {
	p.t.Helper()
	lab.Eventually(p.t, func() error {
		answer, err := p.Do(p.t.Context(), method, path, nil, headers...)
		wrong := lab.Unless(answer.Status == status, "%s %s: %d %s (%v); want %d", method, path, answer.Status, answer.Body, err, status)
		// A gateway that is reading a box again says to come back.
		if wrong != nil && answer.Status != http.StatusServiceUnavailable {
			p.t.Fatal(wrong)
		}
		return wrong
	})
}

const photoTime = 1_600_000_000

// put repeats an upload as an app does, for a gateway that is starting or making room.
func (p testPhone) put(path string, content []byte) {
	p.t.Helper()
	lab.Eventually(p.t, func() error { return p.Put(p.t.Context(), path, content, photoTime) })
}

func (p testPhone) list(folder string) (entries map[string]phoneapp.Entry) {
	p.t.Helper()
	lab.Eventually(p.t, func() (err error) {
		entries, err = p.List(p.t.Context(), folder)
		return err
	})
	return entries
}

func randomContent(size int) []byte {
	content := make([]byte, size)
	_, _ = rand.Read(content)
	return content
}

// expectFiles fails unless `porch phone get` brings exactly these files.
func expectFiles(t *testing.T, computer *lab.Device, want map[string][]byte, args ...string) {
	t.Helper()
	to := t.TempDir()
	computer.Porch(append([]string{"phone", "get", "--to", to}, args...)...).OK()
	got := map[string][]byte{}
	for _, path := range lab.Files(to) {
		got[filepath.ToSlash(path[len(to)+1:])], _ = os.ReadFile(path)
	}
	if !maps.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("got %q; want %q, with the same content", slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
	}
}

// cameraRoll makes a folder with awkward names, a video that spans packs, and old times.
func cameraRoll(t *testing.T) string {
	roll := t.TempDir()
	sizes := map[string]int{"DCIM/Camera/VID_0001.mp4": 5 << 20, "DCIM/.nomedia": 0, "Pictures/a b/c/d/deep.png": 1}
	for i, name := range []string{
		"IMG_0001.jpg", "a+b.jpg", "100% sure.jpg", "%41.jpg", "what?.jpg", "#1 & <2>.jpg", `it's "x";y=z.jpg`, "été.jpg", "e\u0301te\u0301 2.jpg",
		"写真 📷.heic", " lead.jpg", `back\slash.jpg`, "CON", strings.Repeat("long", 60) + ".jpg",
	} {
		sizes["DCIM/Camera/"+name] = 65_530 + i // around the size of a segment
	}
	for name, size := range sizes {
		path := filepath.Join(roll, name)
		taken := time.Unix(photoTime-int64(size), 0)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, randomContent(size), 0o644), os.Chtimes(path, taken, taken)); err != nil {
			t.Fatal(err)
		}
	}
	return roll
}

// rcloneCommand returns rclone with the phone's box as the remote "box:".
func rcloneCommand(t testing.TB, login phoneapp.Login, args ...string) *exec.Cmd {
	rclone := need.Tool(t, "rclone")
	dir := t.TempDir()
	obscured, err := exec.Command(rclone, "obscure", login.Password).Output()
	if err = errors.Join(err, os.WriteFile(filepath.Join(dir, "pem"), []byte(login.Certificate), 0o600)); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), rclone, append(args, "--config", filepath.Join(dir, "none"), "--ca-cert", filepath.Join(dir, "pem"))...)
	cmd.Env = []string{
		"RCLONE_CONFIG_BOX_TYPE=webdav", "RCLONE_CONFIG_BOX_VENDOR=owncloud", "RCLONE_CONFIG_BOX_URL=" + login.URL,
		"RCLONE_CONFIG_BOX_USER=" + login.User, "RCLONE_CONFIG_BOX_PASS=" + strings.TrimSpace(string(obscured)), "HOME=" + dir,
	}
	return cmd
}

// rcloneCopy returns how many files it sent.
func rcloneCopy(t testing.TB, login phoneapp.Login, folder string) int {
	t.Helper()
	out, err := rcloneCommand(t, login, "copy", "-v", folder, "box:").CombinedOutput()
	if err != nil {
		t.Fatalf("rclone: %v\n%s", err, out)
	}
	return strings.Count(string(out), ": Copied (")
}

func TestAPhonesCameraRollSurvivesAFire(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 5, Flags: []string{"--redundancy", "3/5"}})
	listen := []string{"--phone-listen", lab.Address()}
	home := c.Add(listen...)
	laptop := home.Setup("laptop")
	phone := addPhone(t, laptop, "anna")
	roll := cameraRoll(t)
	if sent, again := rcloneCopy(t, phone.Login, roll), rcloneCopy(t, phone.Login, roll); sent != len(lab.Files(roll)) || again != 0 {
		t.Fatalf("rclone sent %d of %d files, and then %d again", sent, len(lab.Files(roll)), again)
	}
	if s := home.Status(); s.Protection.Stage != archive.Buffered {
		t.Errorf("the home is %s while photos are in an open pack", s.Protection.Stage)
	}
	laptop.Porch("phone", "wait", "anna", "safe").OK()
	laptop.Porch("wait", "safe").OK()
	before := phone.list("DCIM/Camera")

	home.Erase()
	c.Homes[0].Erase()
	c.Homes[1].Erase()
	// The laptop's name need not be given, since a phone is no candidate.
	recovered, result := c.NewHome(listen...).Start().Recover(laptop.Phrase, c.Ticket)
	result.OK()
	to := t.TempDir()
	recovered.Porch("phone", "get", "anna", "--to", to).OK()
	lab.SameTree(t, roll, to)
	for _, path := range lab.Files(roll) {
		want, _ := os.Stat(path)
		if got, _ := os.Stat(to + path[len(roll):]); !got.ModTime().Equal(want.ModTime()) {
			t.Errorf("%s has the time %s; want %s", path, got.ModTime(), want.ModTime())
		}
	}
	if after := phone.list("DCIM/Camera"); !maps.Equal(before, after) {
		t.Errorf("the listing was %v, and is %v", before, after)
	}
	if err := os.WriteFile(filepath.Join(roll, "DCIM", "new.jpg"), randomContent(1000), 0o644); err != nil {
		t.Fatal(err)
	}
	if sent := rcloneCopy(t, phone.Login, roll); sent != 1 {
		t.Errorf("after the fire, rclone sent %d files where one was new", sent)
	}
	got := lab.JSON[struct{ Files int }](recovered.Porch("phone", "get", "anna", "--to", to, "--json"))
	if lab.SameTree(t, roll, to); got.Files != 1 {
		t.Errorf("a second get wrote %d files where one was new", got.Files)
	}
}

func TestNoPhotoIsOnAGatewayInTheClearAndAStolenPhoneDestroysNothing(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2, Flags: []string{"--redundancy", "1/2"}})
	home := c.Add("--phone-listen", lab.Address())
	laptop := home.Setup("laptop")
	phone := addPhone(t, laptop, "anna")
	const planted, plantedName = "PLANTED-CONTENT-", "planted-name"
	photo := func(n int) []byte { return bytes.Repeat(fmt.Append(nil, planted, n), 20_000) }
	phone.expect(201, "MKCOL", "DCIM")
	phone.put("DCIM/"+plantedName, photo(1))
	phone.put("b.jpg", photo(2))

	body, feed := io.Pipe()
	defer feed.Close()
	go func() { _, _ = phone.Do(t.Context(), "PUT", "half.mp4", body) }()
	if _, err := feed.Write(bytes.Repeat(photo(3), 10)); err != nil {
		t.Fatal(err)
	}
	lab.Eventually(t, func() error {
		return lab.Unless(lab.Size(filepath.Join(home.BufferDir, "archives")) > 2<<20, "no pack is closed")
	})
	home.Kill()
	search := func() {
		for _, h := range c.Homes {
			found := map[string][]byte{"the log of " + h.Name: []byte(h.Log.String())}
			for _, path := range append(lab.Files(h.StateDir), lab.Files(h.BufferDir)...) {
				if filepath.Base(path) != "porch-ballast" {
					found[path], _ = os.ReadFile(path)
				}
			}
			for where, content := range found {
				for _, secret := range []string{planted, plantedName, phone.Password} {
					if bytes.Contains(content, []byte(secret)) {
						t.Errorf("%s has %q", where, secret)
					}
				}
			}
		}
	}
	search()
	home.Start()
	if names := slices.Sorted(maps.Keys(phone.list(""))); !slices.Equal(names, []string{"DCIM", "b.jpg"}) {
		t.Fatalf("after the kill, the listing has %q", names)
	}

	phone.expect(403, "GET", "b.jpg")
	phone.expect(403, "GET", "b.jpg", "Range: bytes=0-9")
	phone.expect(403, "COPY", "b.jpg", "Destination: "+phone.At("c.jpg"))
	phone.put("b.jpg", []byte("ransom"))
	phone.expect(204, "MOVE", "b.jpg", "Destination: "+phone.At("DCIM/"+plantedName))
	phone.expect(204, "DELETE", "DCIM")
	if left := phone.list(""); len(left) > 0 {
		t.Errorf("the phone still sees %v", left)
	}
	other := addPhone(t, laptop, "ben")
	other.expect(404, "PROPFIND", "DCIM")
	laptop.Porch("phone", "revoke", "anna").OK()
	phone.expect(401, "PROPFIND", "")
	expectFiles(t, laptop, map[string][]byte{
		"DCIM/" + plantedName: []byte("ransom"), "DCIM/" + plantedName + " (version 1)": photo(1), "b.jpg": photo(2),
	}, "anna")
	laptop.Porch("phone", "wait", "anna", "safe").OK()
	search()
}

func TestSpaceIsFreedThroughTheTrashByAComputerWithTheKey(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2, Flags: []string{"--redundancy", "1/2"}})
	home := c.Add("--phone-listen", lab.Address())
	laptop := home.Setup("laptop")
	phone := addPhone(t, laptop, "anna")
	files := map[string][]byte{"a.jpg": randomContent(100_000), "b.mp4": randomContent(5 << 20), "c.jpg": randomContent(100_000), "d.jpg": randomContent(9)}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		phone.put(name, files[name])
	}
	phone.expect(204, "DELETE", "d.jpg")
	laptop.Porch("phone", "wait", "anna", "safe").OK()

	desktop := home.Setup("desktop")
	desktop.Porch("phone", "get", "anna", "--to", t.TempDir()).Fails(1, "porch phone unlock")
	desktop.Porch("phone", "free", "anna", "--all").Fails(1, "porch phone unlock")
	desktop.Porch("phone", "add", "anna", "--new-password").Fails(1, "porch phone unlock")
	key := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(key, []byte(laptop.Porch("phone", "key", "anna").OK()), 0o600); err != nil {
		t.Fatal(err)
	}
	desktop.Porch("phone", "unlock", "anna", "--key-file", key).OK()

	desktop.Porch("phone", "free", "anna", "").Fails(2, "--all")
	desktop.Porch("phone", "free", "anna", "--all", "--dry-run").OK()
	expectFiles(t, desktop, files, "anna")
	freed := lab.JSON[struct {
		Files int
		Bytes int64 `json:"freed_bytes"`
	}](desktop.Porch("phone", "free", "anna", "b.mp4", "--json"))
	if freed.Files != 1 || freed.Bytes < 5<<20 {
		t.Errorf("freeing the video gave %+v", freed)
	}
	desktop.Porch("phone", "free", "anna", "--deleted").OK()
	expectFiles(t, laptop, map[string][]byte{"a.jpg": files["a.jpg"], "c.jpg": files["c.jpg"]}, "anna")
	phone.expect(404, "HEAD", "b.mp4")
	phone.expect(200, "HEAD", "c.jpg")

	home.Porchd("undelete", "anna").OK()
	expectFiles(t, laptop, files, "anna")
	phone.expect(200, "HEAD", "b.mp4")

	// With its last phone gone, the gateway closes the port.
	home.Porchd("revoke", "phone:anna").OK()
	if _, err := phone.Do(t.Context(), "OPTIONS", "", nil); err == nil {
		t.Error("the port is open without a phone")
	}
	laptop.Porch("phone", "free", "anna", "--all").OK()
	if out := laptop.Porch("phone", "list").OK(); !strings.Contains(out, "no phones") {
		t.Errorf("after its removal, the list is %q", out)
	}
}

func TestAPhoneIsToldToComeBackAndShowsInTheStatus(t *testing.T) {
	t.Parallel()
	address := lab.Address()
	home := lab.NewHome(t, "home", "--phone-listen", address, "--buffer-size", "4MiB", "--quiet-after", "1s").Start()
	laptop := home.Setup("laptop")
	if conn, err := net.Dial("tcp", address); err == nil {
		t.Fatal("the port is open before a phone is added", conn.Close())
	}
	phone := addPhone(t, laptop, "anna")
	laptop.Porch("phone", "add", "anna").Fails(1, "--new-password")
	plain := testPhone{phoneapp.New(phone.Login), t}
	plain.URL = "http://" + address + "/"
	plain.expect(403, "PROPFIND", "")
	added := laptop.Porch("phone", "add", "old phone", "--plain-http", "--json")
	testPhone{phoneapp.New(lab.JSON[phoneapp.Login](added)), t}.expect(207, "PROPFIND", "")
	plain.expect(403, "PROPFIND", "")
	if !strings.Contains(added.Stderr, "anyone who can listen") {
		t.Errorf("plain HTTP came without a warning: %q", added.Stderr)
	}

	// Without a circle nothing leaves the buffer. What is refused must not take its room either.
	phone.put("a.jpg", randomContent(100_000))
	video := randomContent(6 << 20)
	for _, body := range []io.Reader{bytes.NewReader(video), io.MultiReader(bytes.NewReader(video))} {
		answer, err := phone.Do(t.Context(), "PUT", "video.mp4", body)
		if err != nil || answer.Status != http.StatusServiceUnavailable || answer.Header.Get("Retry-After") == "" {
			t.Fatalf("a full buffer answers %+v (%v)", answer, err)
		}
		phone.expect(404, "HEAD", "video.mp4")
	}
	phone.put("b.jpg", randomContent(1<<20))

	home.Await("the phone has gone quiet", func(s status.Status) bool {
		return slices.ContainsFunc(s.Vaults, func(v status.Vault) bool { return v.Name == "phone:anna" && v.Quiet && v.Stages.Buffered > 1<<20 })
	})
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+home.Web+"/metrics", nil)
	request.Header.Set("Authorization", "Bearer "+lab.Command(home, agent.CallToken, false))
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if metrics, _ := io.ReadAll(response.Body); !regexp.MustCompile(`last_backup_timestamp_seconds\{vault="phone:anna"\} [1-9]`).Match(metrics) {
		t.Errorf("the metrics lack the phone's last backup:\n%s", metrics)
	}

	home.Stop()
	if err := os.Rename(home.BufferDir, home.BufferDir+".unplugged"); err != nil {
		t.Fatal(err)
	}
	home.Launch()
	home.Await("it misses its disk", func(s status.Status) bool { return s.Cause == status.Disk })
	for _, method := range []string{"PROPFIND", "HEAD", "PUT"} {
		phone.expect(503, method, "a.jpg")
	}
}

// litmusFailures are the tests of litmus that need something to be read back.
var litmusFailures = []string{
	"put_get", "put_get_utf8_segment", // GET
	"copy_simple", "copy_overwrite", "copy_coll", "copy_shallow", "move_coll", // COPY, which reads its source
	"propset", "propmanyns", "propget", // a client's own properties, which would be content that it could read
}

// runWithLogin runs a client that takes its password from .netrc, and returns its output whatever its exit code.
func runWithLogin(t testing.TB, login phoneapp.Login, input string, line ...string) string {
	at, _ := url.Parse(login.URL)
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, ".netrc"), fmt.Appendf(nil, "machine %s login %s password %s\n", at.Hostname(), login.User, login.Password), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), line[0], line[1:]...)
	cmd.Dir = dir
	cmd.Env = []string{"HOME=" + dir, "LC_ALL=C.UTF-8", "PATH=" + os.Getenv("PATH")}
	cmd.Stdin = strings.NewReader(input)
	out, _ := cmd.CombinedOutput()
	return string(out)
}

func TestCadaverUploadsAndLitmusFailsOnlyAtReading(t *testing.T) {
	t.Parallel()
	cadaver, litmus := need.Tool(t, "cadaver"), need.Tool(t, "litmus")
	laptop := lab.NewHome(t, "home", "--phone-listen", lab.Address()).Start().Setup("laptop")
	// Without a terminal cadaver cannot be asked about a certificate.
	phone := addPhone(t, laptop, "anna", "--plain-http")
	camera := filepath.Join(cameraRoll(t), "DCIM", "Camera")
	t.Log(runWithLogin(t, phone.Login, "lcd "+camera+"\nmkcol Camera\ncd Camera\nmput *\n", cadaver, phone.URL))
	to := t.TempDir()
	laptop.Porch("phone", "get", "anna", "--to", to).OK()
	lab.SameTree(t, camera, filepath.Join(to, "Camera"))

	out := runWithLogin(t, phone.Login, "", litmus, "-k", phone.URL, phone.User, phone.Password)
	var failed []string
	for _, match := range regexp.MustCompile(`(\w+)\.* FAIL`).FindAllStringSubmatch(out, -1) {
		failed = append(failed, match[1])
	}
	if !slices.Equal(failed, litmusFailures) {
		t.Errorf("litmus fails %q; want %q:\n%s", failed, litmusFailures, out)
	}
}
