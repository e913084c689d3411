package e2e_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/porch-backup/porch/agent/status"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/lab/netlab"
	"github.com/porch-backup/porch/internal/version"
)

func succeed(t *testing.T, line ...string) string {
	t.Helper()
	return lab.Start(t, nil, nil, line...).Wait().OK()
}

func textOfFile(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func jsonOfFile[T any](t *testing.T, path ...string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(textOfFile(t, path...)), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func writeFileAndFolders(t *testing.T, path, text string) {
	t.Helper()
	if os.MkdirAll(filepath.Dir(path), 0o755) != nil || os.WriteFile(path, []byte(text), 0o644) != nil {
		t.Fatal("cannot write", path)
	}
}

// linuxRelease is the folder with this processor's packages and images.
type linuxRelease string

func TestLinuxRelease(t *testing.T) {
	t.Parallel()
	need.Root(t)
	system := "_linux_" + runtime.GOARCH
	r := linuxRelease(buildRelease(t, "porch"+system, "porchd"+system, "porch-coordinator"+system))
	t.Run("DebsInstallRunAndLeaveTheBackups", r.debs)
	t.Run("ImagesServeABackupWithoutRoot", r.images)
}

func (r linuxRelease) file(program, ending string) string {
	return filepath.Join(string(r), program+"_"+version.String()+"_"+ending)
}

func (r linuxRelease) debs(t *testing.T) {
	need.Tool(t, "deb-systemd-helper")
	root := t.TempDir()
	for _, name := range []string{"var/lib/dpkg/status", "etc/passwd", "etc/shadow", "etc/group"} {
		writeFileAndFolders(t, filepath.Join(root, name), "")
	}
	// The root has no shell and no other packages, so the scripts run outside it, with DPKG_ROOT.
	dpkg := func(args ...string) string {
		return succeed(t, append([]string{need.Tool(t, "dpkg"), "--root", root, "--log", filepath.Join(root, "log"), "--force-script-chrootless", "--force-depends"}, args...)...)
	}
	programs := []string{"porch", "porchd", "porch-coordinator"}
	for _, program := range programs {
		dpkg("--install", r.file(program, runtime.GOARCH+".deb"))
	}
	if damaged := dpkg("--verify"); damaged != "" {
		t.Errorf("dpkg finds %s", damaged)
	}
	// started returns the program that a unit or a menu entry starts.
	started := func(file string) string {
		program := regexp.MustCompile(`(?m)^Exec(?:Start)?=(\S+)`).FindStringSubmatch(textOfFile(t, root, file))[1]
		if !filepath.IsAbs(program) {
			program = "/usr/bin/" + program
		}
		return filepath.Join(root, program)
	}
	succeed(t, started("usr/lib/systemd/system/porch-coordinator.service"), "--help")
	if _, err := os.Lstat(filepath.Join(root, "etc/systemd/system/multi-user.target.wants/porchd.service")); err != nil {
		t.Errorf("the gateway would not start at boot: %v", err)
	}
	settings := textOfFile(t, root, "etc/porchd.env")
	buffer := filepath.Join(root, regexp.MustCompile(`(?m)^PORCHD_BUFFER_DIR=(.*)`).FindStringSubmatch(settings)[1])
	info, err := os.Stat(buffer)
	if err != nil || !strings.HasPrefix(textOfFile(t, root, "etc/passwd"), fmt.Sprintf("porch:x:%d:", info.Sys().(*syscall.Stat_t).Uid)) {
		t.Fatalf("the buffer does not belong to the service's user: %v", err)
	}

	home := lab.NewHome(t, "nas")
	home.Binary = started("usr/lib/systemd/system/porchd.service")
	home.BufferDir = buffer
	home.Start()
	laptop := lab.NewDevice(t)
	laptop.Binary = started("usr/share/applications/porch.desktop")
	laptop.Porch("setup", "--code", home.Code(), "--gateway", home.LAN, "--name", "laptop").OK()
	folder := lab.Folder(t, 3, 20_000)
	laptop.Porch("backup", folder).OK()
	laptop.Restores(folder)
	home.Stop()

	settings += "PORCHD_NAME=edited\n"
	writeFileAndFolders(t, filepath.Join(root, "etc/porchd.env"), settings)
	backups := lab.Files(buffer)
	dpkg("--install", r.file("porchd", runtime.GOARCH+".deb"))
	dpkg(append([]string{"--purge"}, programs...)...)
	if left := lab.Files(filepath.Join(root, "usr")); len(left) > 0 {
		t.Errorf("a purge leaves %q", left)
	}
	if !slices.Equal(lab.Files(buffer), backups) || textOfFile(t, root, "etc/porchd.env") != settings {
		t.Error("an upgrade and a purge have touched the backups or the settings")
	}
}

// container is an image unpacked for runc, as an engine would do it for the compose file:
// on the host's network, read-only but for its volumes, and with no capabilities.
type container struct {
	t      *testing.T
	bundle string
	runc   []string
	name   string
}

type imageProcess struct {
	User                 string
	Env, Entrypoint, Cmd []string
	Volumes              map[string]struct{}
}

// unpackImage follows the index to the manifest, and that to the configuration and the layers.
func unpackImage(t *testing.T, archive, rootfs string) imageProcess {
	type descriptor struct{ Digest string }
	type manifest struct {
		Config descriptor
		Layers []descriptor
	}
	tar, layout := need.Tool(t, "tar"), t.TempDir()
	succeed(t, tar, "-C", layout, "-xf", archive)
	blob := func(d descriptor) string {
		return filepath.Join(layout, "blobs", strings.Replace(d.Digest, ":", "/", 1))
	}
	m := jsonOfFile[manifest](t, blob(jsonOfFile[struct{ Manifests []descriptor }](t, layout, "index.json").Manifests[0]))
	if err := os.Mkdir(rootfs, 0o755); err != nil {
		t.Fatal(err)
	}
	for _, layer := range m.Layers {
		succeed(t, tar, "-C", rootfs, "--numeric-owner", "-xzf", blob(layer))
	}
	if forDocker := jsonOfFile[[]struct{ Config string }](t, layout, "manifest.json"); filepath.Join(layout, forDocker[0].Config) != blob(m.Config) {
		t.Errorf("docker would load %+v", forDocker)
	}
	return jsonOfFile[struct{ Config imageProcess }](t, blob(m.Config)).Config
}

const runcConfig = `{
	"ociVersion": "1.0.2",
	"root": {"path": "rootfs", "readonly": true},
	"process": {"user": {"uid": %s, "gid": %s}, "cwd": "/", "noNewPrivileges": true, "capabilities": {}, "args": %s, "env": %s},
	"mounts": [{"destination": "/proc", "type": "proc", "source": "proc"}, {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"}%s],
	"linux": {"namespaces": [{"type": "pid"}, {"type": "mount"}, {"type": "ipc"}, {"type": "uts"}]}
}`

func (r linuxRelease) container(t *testing.T, host *netlab.Host, program string, environment ...string) *container {
	c := &container{t: t, bundle: t.TempDir(), name: fmt.Sprintf("%s-test-%d", program, os.Getpid())}
	c.runc = append(host.Prefix(), need.Tool(t, "runc"), "--root", filepath.Join(c.bundle, "runc"))
	rootfs := filepath.Join(c.bundle, "rootfs")
	process := unpackImage(t, r.file(program, "linux_"+runtime.GOARCH+".oci.tar"), rootfs)
	var volumes string
	for path := range process.Volumes {
		volume := filepath.Join(c.bundle, filepath.Base(path))
		succeed(t, "cp", "-a", filepath.Join(rootfs, path), volume)
		volumes += fmt.Sprintf(`, {"destination": %q, "source": %q, "type": "bind", "options": ["bind"]}`, path, volume)
	}
	uid, gid, _ := strings.Cut(process.User, ":")
	if uid == "0" || !strings.Contains(textOfFile(t, rootfs, "etc/ssl/certs/ca-certificates.crt"), "BEGIN CERTIFICATE") {
		t.Errorf("%s runs as %s, or has no certificate authorities", program, uid)
	}
	args, _ := json.Marshal(append(process.Entrypoint, process.Cmd...))
	env, _ := json.Marshal(append(process.Env, environment...))
	writeFileAndFolders(t, filepath.Join(c.bundle, "config.json"), fmt.Sprintf(runcConfig, uid, gid, args, env, volumes))
	return c
}

func (c *container) command(args ...string) *lab.Process {
	return lab.Start(c.t, nil, nil, slices.Concat(c.runc, args)...)
}

// start returns once the container's program answers its own status command.
func (c *container) start(program string) *lab.Process {
	process := c.command("run", "--bundle", c.bundle, c.name)
	c.t.Cleanup(func() { c.command("delete", "--force", c.name).Wait() })
	lab.Eventually(c.t, func() error {
		if process.Ended() {
			c.t.Fatalf("%s has ended:\n%s", program, process.Stderr)
		}
		answer := c.exec(program, "status")
		return lab.Unless(answer.Code == 0, "%s", answer.Stderr)
	})
	return process
}

func (c *container) exec(line ...string) lab.Result {
	return c.command(append([]string{"exec", c.name}, line...)...).Wait()
}

func (r linuxRelease) images(t *testing.T) {
	host := netlab.New(t).Host
	coordinator := r.container(t, host, "porch-coordinator", "PORCH_COORDINATOR_LISTEN=127.0.0.1:7461", "PORCH_COORDINATOR_HEARTBEAT=250ms")
	coordinator.start("porch-coordinator")
	ticket := coordinator.exec("porch-coordinator", "invite", "--uses", "2").OK()
	friend := lab.NewHome(t, "friend", "--join", ticket)
	friend.Prefix = host.Prefix()
	friend.Start()

	gateway := r.container(t, host, "porchd", "PORCHD_WAN_LISTEN=127.0.0.1:7451", "PORCHD_MDNS=0", "PORCHD_PORT_MAPPING=0", "PORCHD_JOIN="+ticket)
	process := gateway.start("porchd")
	laptop := lab.NewDevice(t)
	laptop.Prefix = host.Prefix()
	awaitDisk := func() {
		lab.Eventually(t, func() error {
			s := lab.JSON[status.Status](gateway.exec("porchd", "status", "--json"))
			return lab.Unless(s.Buffer.Ready, "%q", s.Problems)
		})
	}
	awaitDisk()
	laptop.Porch("setup", "--code", gateway.exec("porchd", "pair").OK(), "--gateway", "127.0.0.1:7450", "--name", "laptop").OK()
	folder := lab.Folder(t, 3, 20_000)
	laptop.Porch("backup", folder, "--wait", "safe").OK()

	// Only the volumes outlast a container.
	process.Stop().OK()
	gateway.start("porchd")
	awaitDisk()
	laptop.Restores(folder)
}
