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
	name        string
	section     string
	description string
	depends     []string
	user        string
	anyArch     bool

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
		depends:     []string{"porch", "luci-base", "e2fsprogs"},
		anyArch:     true,
	}
)

func (r *release) packageVersion() string { return r.version + "-r1" }

// writeOpenWrt writes a folder for each architecture that t serves, with both
// packages in both formats and a feed for each.
func (r *release) writeOpenWrt(t target, archs []string) error {
	binary, err := r.build("porchd", t)
	if err != nil {
		return err
	}
	others, err := r.licences("porchd", t)
	if err != nil {
		return err
	}
	gateway, err := r.pack(gatewayPackage, file{"usr/bin/porchd", 0o755, binary}, file{"usr/share/porch/LICENSE.dependencies", 0o644, others})
	if err != nil {
		return err
	}
	luci, err := r.pack(luciPackage)
	if err != nil {
		return err
	}
	for _, arch := range archs {
		if err := r.writeFeeds(arch, luci, gateway); err != nil {
			return err
		}
	}
	return nil
}

func (r *release) writeFeeds(arch string, packages ...packed) error {
	dir := "openwrt/" + arch + "/"
	var opkgIndex, apkEntries []byte
	for _, p := range packages {
		ipkArch := arch
		apkArch := arch
		if p.anyArch {
			ipkArch = "all"
			apkArch = "noarch"
		}
		ipk, ipkErr := r.ipk(p, ipkArch)
		apk, entry, apkErr := r.apk(p, apkArch, arch)
		if err := errors.Join(ipkErr, apkErr); err != nil {
			return err
		}
		name := fmt.Sprintf("%s_%s_%s.ipk", p.name, r.packageVersion(), ipkArch)
		where := fmt.Sprintf("Filename: %s\nSize: %d\nSHA256sum: %x\n", name, len(ipk), sha256.Sum256(ipk))
		opkgIndex = append(opkgIndex, r.control(p, ipkArch, where)+"\n"...)
		apkEntries = append(apkEntries, entry...)
		ipkErr = r.write(dir+name, ipk)
		apkErr = r.writeUnlisted(dir+p.name+"-"+r.packageVersion()+".apk", apk)
		if err := errors.Join(ipkErr, apkErr); err != nil {
			return err
		}
	}
	opkgIndex = padForUsign(opkgIndex)
	apkIndex, err := r.apkIndex(apkEntries)
	if err != nil {
		return err
	}
	return errors.Join(
		r.write(dir+"Packages", opkgIndex),
		r.write(dir+"Packages.gz", gzipped(opkgIndex)),
		r.writeUnlisted(dir+"Packages.sig", r.key.sign(opkgIndex)),
		r.writeUnlisted(dir+"APKINDEX.tar.gz", apkIndex),
	)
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

// conffiles lists the files whose edits survive an upgrade.
func (p pkg) conffiles() (list []byte) {
	for _, f := range p.files {
		if isConfig(f) {
			list = fmt.Appendf(list, "/%s\n", f.name)
		}
	}
	return list
}
