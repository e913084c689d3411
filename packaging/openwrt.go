package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// pkg is an OpenWrt package, in neither format yet. openwrt/Makefile says the
// same for the SDK.
type pkg struct {
	name, section, description string
	depends                    []string
	user                       string

	files           []file
	postinst, prerm []byte
}

var (
	gatewayPackage = pkg{
		name: "porch", section: "net",
		description: "Offsite backup through the router: takes encrypted backups at LAN speed and spreads them over other homes",
		depends:     []string{"block-mount", "kmod-usb-storage", "kmod-fs-ext4"},
		// The numbers are fixed because files on the disk outlive a reflash.
		user: "porch=745:porch=745",
	}
	luciPackage = pkg{
		name: "luci-app-porch", section: "luci",
		description: "Settings and state of Porch in LuCI",
		depends:     []string{"porch", "luci-base"},
	}
)

func (r *release) packageVersion() string { return r.version + "-r1" }

// writeOpenWrt writes a folder for each architecture that t serves, with both
// packages in both formats and an opkg feed.
func (r *release) writeOpenWrt(t target, archs []string) error {
	binary, err := r.build("porchd", t)
	if err != nil {
		return err
	}
	gateway, err := r.pack(gatewayPackage, file{"usr/bin/porchd", 0o755, binary})
	if err != nil {
		return err
	}
	luci, err := r.pack(luciPackage)
	if err != nil {
		return err
	}
	for _, arch := range archs {
		dir := "openwrt/" + arch + "/"
		var index bytes.Buffer
		err := errors.Join(
			r.writePackage(dir, luci, "all", "noarch", &index),
			r.writePackage(dir, gateway, arch, arch, &index),
		)
		if err != nil {
			return err
		}
		text := padForUsign(index.Bytes())
		err = errors.Join(
			r.write(dir+"Packages", text),
			r.write(dir+"Packages.gz", gzipped(text)),
			r.writeUnlisted(dir+"Packages.sig", r.key.sign(text)),
		)
		if err != nil {
			return err
		}
	}
	return nil
}

// packed is a package with its files compressed, which is the slow part and
// the same for every architecture name.
type packed struct {
	pkg
	installedSize    int
	ipkData, apkData []byte
}

func (r *release) pack(p pkg, extra ...file) (packed, error) {
	files, err := readTree(filepath.Join(r.source, "openwrt", p.name))
	if err != nil {
		return packed{}, err
	}
	p.files = append(files, extra...)
	for name, script := range map[string]*[]byte{"postinst": &p.postinst, "prerm": &p.prerm} {
		text, err := os.ReadFile(filepath.Join(r.source, "packaging", "scripts", name))
		if err != nil {
			return packed{}, err
		}
		*script = bytes.ReplaceAll(text, []byte("@NAME@"), []byte(p.name))
	}
	ipk, ipkErr := tarball(withFolders(p.files), opkgTar, r.date)
	apk, apkErr := tarball(withFolders(append(apkSideFiles(p), p.files...)), apkData, r.date)
	return packed{p, len(ipk), gzipped(ipk), gzipped(apk)}, errors.Join(ipkErr, apkErr)
}

func (r *release) writePackage(dir string, p packed, ipkArch, apkArch string, index *bytes.Buffer) error {
	ipk, ipkErr := r.ipk(p, ipkArch)
	apk, apkErr := r.apk(p, apkArch)
	if err := errors.Join(ipkErr, apkErr); err != nil {
		return err
	}
	name := fmt.Sprintf("%s_%s_%s.ipk", p.name, r.packageVersion(), ipkArch)
	where := fmt.Sprintf("Filename: %s\nSize: %d\nSHA256sum: %x\n", name, len(ipk), sha256.Sum256(ipk))
	index.WriteString(r.control(p, ipkArch, where) + "\n")
	return errors.Join(r.write(dir+name, ipk), r.write(dir+p.name+"-"+r.packageVersion()+".apk", apk))
}

// conffiles lists the files whose edits survive an upgrade.
func (p pkg) conffiles() (list []byte) {
	for _, f := range p.files {
		if isConfig(f) {
			list = fmt.Appendf(list, "/%s\n", f.name)
		}
	}
	return list
}
