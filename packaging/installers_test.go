package main

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/xml"
	"fmt"
	"image/png"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/installer"
	"github.com/porch-backup/porch/internal/lab/need"
)

func unzip(data []byte) *zip.Reader {
	return must(zip.NewReader(bytes.NewReader(data), int64(len(data))))
}

func TestTheMacAppNamesItsOwnFiles(t *testing.T) {
	app := unzip(dist(t, "porch_darwin_amd64")("porch_1.2.0_darwin_amd64.app.zip"))
	plist := must(fs.ReadFile(app, "Porch.app/Contents/Info.plist"))
	if err := xml.Unmarshal(plist, new(struct{})); err != nil || bytes.Contains(plist, []byte("@")) || !bytes.Contains(plist, []byte(">x86_64<")) {
		t.Errorf("%v in\n%s", err, plist)
	}
	named := func(key string) string {
		_, rest, _ := strings.Cut(string(plist), "<key>"+key+"</key><string>")
		value, _, _ := strings.Cut(rest, "<")
		return value
	}
	for _, program := range []string{named("CFBundleExecutable"), "porch"} {
		if mode := must(fs.Stat(app, "Porch.app/Contents/MacOS/"+program)).Mode(); mode != 0o755 {
			t.Errorf("%s has mode %v", program, mode)
		}
	}
	const headers = 16
	icon := must(fs.ReadFile(app, "Porch.app/Contents/Resources/"+named("CFBundleIconFile")))
	if size := must(png.DecodeConfig(bytes.NewReader(icon[headers:]))); size.Width != 256 || size.Height != 256 {
		t.Errorf("the icon is %+v, but its headers say 256 by 256", size)
	}
}

func TestAPublishersProgramSignsEachProgramAndThenItsInstaller(t *testing.T) {
	need.Tool(t, "sh")
	r := pretend(t)
	r.signer = filepath.Join(t.TempDir(), "sign")
	const script = "#!/bin/sh\nif [ -d \"$1\" ]; then echo sealed >\"$1/Contents/Seal\"; else echo ' signed' >>\"$1\"; fi\n"
	must(0, os.WriteFile(r.signer, []byte(script), 0o700))
	must(0, r.writeAll([]string{"porch_windows_amd64", "porch_darwin_arm64"}))

	setup := r.read("porch_1.2.0_windows_amd64_setup.exe")
	if !bytes.HasPrefix(setup, []byte("setup windows_amd64PK")) || !bytes.HasSuffix(setup, []byte(" signed\n")) {
		t.Errorf("the installer is %.30q", setup)
	}
	for _, name := range []string{"porch.exe", "porchw.exe", "uninstall.exe"} {
		if program := must(fs.ReadFile(unzip(setup), name)); !bytes.HasSuffix(program, []byte("windows_amd64 signed\n")) {
			t.Errorf("%s is %q", name, program)
		}
	}
	app := unzip(r.read("porch_1.2.0_darwin_arm64.app.zip"))
	must(fs.Stat(app, "Porch.app/Contents/Seal"))
	if mode := must(fs.Stat(app, "Porch.app/Contents/MacOS/porch")).Mode(); mode != 0o755 {
		t.Errorf("the signed program has mode %v", mode)
	}
	if sums := string(r.read("SHA256SUMS")); strings.Contains(sums, ".zip") || strings.Contains(sums, ".exe") {
		t.Errorf("the sums depend on a key:\n%s", sums)
	}

	must(0, os.WriteFile(r.signer, []byte("#!/bin/sh\nexit 1\n"), 0o700))
	if r.writeAll([]string{"porch_windows_amd64"}) == nil {
		t.Error("a release is made although the signing failed")
	}
}

func TestBuildingOneTargetKeepsTheOthersListed(t *testing.T) {
	first, second := pretend(t), pretend(t)
	second.out = first.out
	must(0, first.writeAll([]string{"x86_64"}))
	must(0, second.writeAll([]string{"mips_24kc"}))
	for _, arch := range []string{"x86_64", "mips_24kc"} {
		name := fmt.Sprintf("openwrt/%s/porch_1.2.0-r1_%[1]s.ipk", arch)
		if sums := second.read("SHA256SUMS"); bytes.Count(sums, fmt.Appendf(nil, "%x  %s\n", sha256.Sum256(second.read(name)), name)) != 1 {
			t.Errorf("%s is not listed once in\n%s", name, sums)
		}
	}
}

func TestEveryInstallerThatAGatewayOffersIsBuilt(t *testing.T) {
	for _, kind := range installer.All {
		if !slices.Contains(archives, archive{"porch", target{os: kind.OS, arch: kind.Arch}}) {
			t.Errorf("nothing builds %s", kind.File("1.2.0"))
		}
	}
}

func TestLinuxPackagesAreReproducibleAndNamedForTheirProcessor(t *testing.T) {
	need.Time(t)
	first, second := dist(t, "porchd_linux_armv7", "porch_linux_arm64"), dist(t, "porchd_linux_armv7", "porch_linux_arm64")
	sums := string(first("SHA256SUMS"))
	if again := string(second("SHA256SUMS")); again != sums {
		t.Errorf("two builds differ:\n%s\n%s", sums, again)
	}
	for _, name := range []string{"porchd_1.2.0_armhf.deb", "porch_1.2.0_arm64.deb", "porchd_1.2.0_linux_armv7.oci.tar", "compose.yaml"} {
		if !strings.Contains(sums, "  "+name+"\n") {
			t.Errorf("there is no %s in\n%s", name, sums)
		}
	}
	if image := first("porchd_1.2.0_linux_armv7.oci.tar"); !bytes.Contains(image, []byte(`"architecture":"arm"`)) || !bytes.Contains(image, []byte(`"variant":"v7"`)) {
		t.Error("the image does not say that it is for ARMv7")
	}
	if compose := first("compose.yaml"); !bytes.Contains(compose, []byte("image: localhost/porchd:1.2.0\n")) {
		t.Errorf("the compose file is\n%s", compose)
	}
}

func TestDebianOrdersVersionsAsTheOthersDo(t *testing.T) {
	for version, want := range map[string]string{"1.2.0": "1.2.0", "1.2.0_rc1": "1.2.0~rc1", "1.2.0_alpha": "1.2.0~alpha", "1.2.0_p7": "1.2.0+p7"} {
		if got := debianVersion(version); got != want {
			t.Errorf("%s becomes %s, want %s", version, got, want)
		}
	}
}
