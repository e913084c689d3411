package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/installer"
	"github.com/porch-backup/porch/internal/lab/need"
	"github.com/porch-backup/porch/internal/version"
)

var testKey = sync.OnceValue(func() apkKey { return apkKey{must(rsa.GenerateKey(rand.Reader, 2048))} })

// dist writes a release whose programs are a line of text naming their target.
// The real ones are packed and run by the tests in e2e.
func dist(t *testing.T, only ...string) func(name string) []byte {
	t.Helper()
	r := pretend(t)
	if err := r.writeAll(only); err != nil {
		t.Fatal(err)
	}
	return r.read
}

func pretend(t *testing.T) *release {
	r := &release{source: "..", out: t.TempDir(), version: "1.2.0", date: time.Unix(1e9, 0)}
	r.build = func(program string, t target) ([]byte, error) { return []byte(program + " " + t.String()), nil }
	r.key = must(loadOrMakeKey(filepath.Join(t.TempDir(), "key")))
	r.apkKey = testKey()
	return r
}

func (r *release) read(name string) []byte { return must(os.ReadFile(filepath.Join(r.out, name))) }

func TestIPK(t *testing.T) {
	read := dist(t, "mipsel_24kc", "arm_cortex-a9")
	outer := untar(t, read("openwrt/mipsel_24kc/porch_1.2.0-r1_mipsel_24kc.ipk"))
	control, data := untar(t, outer["./control.tar.gz"].data), untar(t, outer["./data.tar.gz"].data)
	for _, entries := range []map[string]entry{outer, control, data} {
		for name, e := range entries {
			if _, hasFolder := entries["./"+path.Dir(path.Clean(name))+"/"]; !hasFolder && path.Dir(path.Clean(name)) != "." {
				t.Errorf("%s comes without its folder", name)
			}
			if e.Format != tar.FormatGNU || e.Uid != 0 {
				t.Errorf("%s is %v and belongs to %d; opkg needs GNU and root", name, e.Format, e.Uid)
			}
		}
	}
	outer["./debian-binary"].check(t, 0o644, "2.0\n")
	control["./control"].check(t, 0o644, "Package: porch\nVersion: 1.2.0-r1\n", "Architecture: mipsel_24kc\n",
		"Require-User: porch=745:porch=745\n", fmt.Sprintf("Installed-Size: %d\n", len(gunzip(outer["./data.tar.gz"].data))))
	control["./conffiles"].check(t, 0o644, "/etc/config/porch\n")
	control["./postinst"].check(t, 0o755, "pkgname=porch\n", "default_postinst")
	data["./usr/bin/porchd"].check(t, 0o755, "porchd linux_mipsle")
	data["./etc/init.d/porch"].check(t, 0o755, "respawn 3600 5 0")
	data["./etc/config/porch"].check(t, 0o600, "config porch 'main'")
	data["./lib/upgrade/keep.d/porch"].check(t, 0o644, "/etc/porch/\n/lib/upgrade/keep.d/porch\n") // or a second upgrade drops the keys

	noFPU := untar(t, read("openwrt/arm_cortex-a9/porch_1.2.0-r1_arm_cortex-a9.ipk"))
	untar(t, noFPU["./data.tar.gz"].data)["./usr/bin/porchd"].check(t, 0o755, "linux_armv5")
}

func TestAPK(t *testing.T) {
	read := dist(t, "x86_64")
	apk := read("openwrt/x86_64/porch-1.2.0-r1.apk")
	parts, all, index := streams(apk), untar(t, apk), read("openwrt/x86_64/APKINDEX.tar.gz")
	published, _ := pem.Decode(read("openwrt/porch.rsa.pub"))
	key := must(x509.ParsePKIXPublicKey(published.Bytes)).(*rsa.PublicKey)
	for _, signed := range [][]byte{apk, index} {
		sum := sha256.Sum256(streams(signed)[1])
		if err := rsa.VerifyPKCS1v15(key, crypto.SHA256, sum[:], untar(t, signed)[".SIGN.RSA256.porch.rsa.pub"].data); err != nil {
			t.Error(err)
		}
	}
	identity := sha1.Sum(parts[1])
	untar(t, index)["APKINDEX"].check(t, 0o644, "P:luci-app-porch\nV:1.2.0-r1\nA:x86_64\n",
		fmt.Sprintf("C:Q1%s\nP:porch\nV:1.2.0-r1\nA:x86_64\nS:%d\n", base64.StdEncoding.EncodeToString(identity[:]), len(apk)))
	all[".PKGINFO"].check(t, 0o644, "pkgver = 1.2.0-r1\n", "arch = x86_64\n", fmt.Sprintf("datahash = %x\n", sha256.Sum256(parts[2])))
	all[".pre-upgrade"].check(t, 0o755, "#!/bin/sh\nexport PKG_UPGRADE=1\n", "default_prerm")
	all["lib/apk/packages/porch.list"].check(t, 0o644, "/etc/init.d/porch\n", "/usr/bin/porchd\n")
	all["lib/apk/packages/porch.rusers"].check(t, 0o644, "porch=745")
	all["lib/apk/packages/porch.conffiles_static"].check(t, 0o644,
		fmt.Sprintf("/etc/config/porch %x\n", sha256.Sum256(all["etc/config/porch"].data)))
	if e := all["usr/bin/porchd"]; e.PAXRecords["APK-TOOLS.checksum.SHA1"] != fmt.Sprintf("%x", sha1.Sum(e.data)) {
		t.Errorf("the checksum of porchd is %v", e.PAXRecords)
	}
}

func TestFeedIsSignedAndListsBothPackages(t *testing.T) {
	read := dist(t, "x86_64")
	index := gunzip(read("openwrt/x86_64/Packages.gz"))
	for _, name := range []string{"porch_1.2.0-r1_x86_64.ipk", "luci-app-porch_1.2.0-r1_all.ipk"} {
		ipk := read("openwrt/x86_64/" + name)
		if want := fmt.Sprintf("Filename: %s\nSize: %d\nSHA256sum: %x\n", name, len(ipk), sha256.Sum256(ipk)); !bytes.Contains(index, []byte(want)) {
			t.Errorf("no\n%s\nin\n%s", want, index)
		}
	}
	decode := func(name string) []byte {
		return must(base64.StdEncoding.DecodeString(strings.Split(string(read(name)), "\n")[1]))
	}
	key, signature := decode("openwrt/porch.pub"), decode("openwrt/x86_64/Packages.sig")
	if !bytes.Equal(key[:10], signature[:10]) || !ed25519.Verify(key[10:], index, signature[10:]) {
		t.Error("the signature does not match the published key")
	}
}

func TestFeedKeyIsKept(t *testing.T) {
	need.Time(t)
	path := filepath.Join(t.TempDir(), "key")
	if must(loadOrMakeKey(path)) != must(loadOrMakeKey(path)) { //nolint:staticcheck // The first call makes it.
		t.Error("the key changed")
	}
	if _, err := loadOrMakeKey("main.go"); err == nil {
		t.Error("any file passes for a key")
	}
	if !must(loadOrMakeAPKKey(path + ".rsa")).Equal(must(loadOrMakeAPKKey(path + ".rsa")).PrivateKey) {
		t.Error("the key for apk changed")
	}
	if _, err := loadOrMakeAPKKey(path); err == nil {
		t.Error("any file passes for the key for apk")
	}
}

func TestTheSourcesVersionSuitsBothManagers(t *testing.T) {
	if !installer.VersionForm.MatchString(version.String()) {
		t.Errorf("apk would refuse %q", version.String())
	}
}

func TestJSONFilesParse(t *testing.T) {
	for _, f := range must(readTree("../openwrt")) {
		if path.Ext(f.name) == ".json" && !json.Valid(f.data) {
			t.Errorf("%s is not JSON", f.name)
		}
	}
}

func TestSDKMakefileAgrees(t *testing.T) {
	makefile := string(must(os.ReadFile("../openwrt/Makefile")))
	for _, p := range []pkg{gatewayPackage, luciPackage} {
		for _, want := range []string{"+" + strings.Join(p.depends, " +") + "\n", "USERID:=" + p.user} {
			if !strings.Contains(makefile, want) {
				t.Errorf("openwrt/Makefile lacks %q", want)
			}
		}
	}
}

type entry struct {
	tar.Header
	data []byte
}

func (e entry) check(t *testing.T, mode int64, parts ...string) {
	t.Helper()
	if e.Mode != mode {
		t.Errorf("%q has mode %o, want %o", e.Name, e.Mode, mode)
	}
	for _, part := range parts {
		if !bytes.Contains(e.data, []byte(part)) {
			t.Errorf("%q lacks %q:\n%s", e.Name, part, e.data)
		}
	}
}

func untar(t *testing.T, gz []byte) map[string]entry {
	t.Helper()
	entries := map[string]entry{}
	for r := tar.NewReader(bytes.NewReader(gunzip(gz))); ; {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return entries
		}
		if err != nil {
			t.Fatal(err)
		}
		entries[h.Name] = entry{*h, must(io.ReadAll(r))}
	}
}

// streams cuts a file into its gzip streams, still compressed.
func streams(data []byte) (parts [][]byte) {
	for len(data) > 0 {
		rest := bytes.NewReader(data)
		stream := must(gzip.NewReader(rest))
		stream.Multistream(false)
		must(io.ReadAll(stream))
		end := len(data) - rest.Len()
		parts, data = append(parts, data[:end]), data[end:]
	}
	return parts
}

func gunzip(data []byte) []byte { return must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(data))))) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestReleaseIsReproducible(t *testing.T) {
	need.Time(t)
	only := []string{"mips_24kc", "porch_windows_amd64", "porch-coordinator_linux_amd64"}
	first, second := dist(t, only...), dist(t, only...)
	sums := string(first("SHA256SUMS"))
	if sums != string(second("SHA256SUMS")) {
		t.Error("two runs differ")
	}
	for _, name := range []string{"porch_1.2.0_windows_amd64.zip", "openwrt/mips_24kc/porch_1.2.0-r1_mips_24kc.ipk"} {
		if !strings.Contains(sums, fmt.Sprintf("%x  %s\n", sha256.Sum256(first(name)), name)) {
			t.Errorf("%s is not in SHA256SUMS", name)
		}
	}
	const folder = "porch-coordinator_1.2.0_linux_amd64"
	files := untar(t, first(folder+".tar.gz"))
	files[folder+"/porch-coordinator.service"].check(t, 0o644, "ExecStart=")
	files[folder+"/fleet/openwisp.json"].check(t, 0o644, "porch")
	files[folder+"/LICENSE.dependencies"].check(t, 0o644, "quic-go")
}

func TestLuCIMayCallEachMethodThatRpcdServes(t *testing.T) {
	plugin := string(must(os.ReadFile("../openwrt/porch/usr/libexec/rpcd/porch")))
	_, declared, _ := strings.Cut(plugin, `echo '{"status"`)
	declared, _, _ = strings.Cut(declared, "'")
	var methods map[string]json.RawMessage
	must(0, json.Unmarshal([]byte(`{"status"`+declared), &methods))
	type grant struct{ Ubus struct{ Porch []string } }
	var acl map[string]struct{ Read, Write grant }
	must(0, json.Unmarshal(must(os.ReadFile("../openwrt/luci-app-porch/usr/share/rpcd/acl.d/luci-app-porch.json")), &acl))
	read, write := acl["luci-app-porch"].Read.Ubus.Porch, acl["luci-app-porch"].Write.Ubus.Porch
	for method := range methods {
		if !strings.Contains(plugin, `"call `+method+`")`) || !slices.Contains(slices.Concat(read, write), method) {
			t.Errorf("%s is declared, but not served or not allowed", method)
		}
	}
	if want := []string{"status", "text", "disks", "reset_losses", "job"}; !slices.Equal(read, want) || len(read)+len(write) != len(methods) {
		t.Errorf("a reader may call %q, and a writer %q, of %d methods", read, write, len(methods))
	}
}
