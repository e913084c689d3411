package main

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strings"
)

// apk builds a package for OpenWrt 25.12 and later. It is version 2 of the format, which
// apk-tools 3 installs: one tar, cut into a gzip stream each for signature, control
// and data. It also returns the package's entry in a feed for feedArch.
func (r *release) apk(p packed, arch, feedArch string) (apk, entry []byte, err error) {
	info := fmt.Appendf(nil, "pkgname = %s\npkgver = %s\npkgdesc = %s\nurl = https://%s\nbuilddate = %d\n",
		p.name, r.packageVersion(), p.description, module, r.date.Unix())
	info = fmt.Appendf(info, "size = %d\narch = %s\norigin = porch\nlicense = Apache-2.0\n", p.installedSize, arch)
	for _, name := range p.depends {
		info = fmt.Appendf(info, "depend = %s\n", name)
	}
	info = fmt.Appendf(info, "datahash = %x\n", sha256.Sum256(p.apkData))
	control, err := tarball([]file{
		{".PKGINFO", 0o644, info},
		{".post-install", 0o755, p.postinst},
		// Without a stop here, procd would keep the old binary running.
		{".pre-upgrade", 0o755, withUpgradeFlag(p.prerm)},
		{".post-upgrade", 0o755, withUpgradeFlag(p.postinst)},
		{".pre-deinstall", 0o755, p.prerm},
	}, apkControl, r.date)
	if err != nil {
		return nil, nil, err
	}
	control = gzipped(control)
	apk, err = r.apkKey.signed(control, r.date)
	apk = append(apk, p.apkData...)
	identity := sha1.Sum(control)
	// apk looks for the file in the folder that A names, even if it is noarch.
	entry = fmt.Appendf(nil, "C:Q1%s\nP:%s\nV:%s\nA:%s\nS:%d\nI:%d\nT:%s\nD:%s\n\n", base64.StdEncoding.EncodeToString(identity[:]),
		p.name, r.packageVersion(), feedArch, len(apk), p.installedSize, p.description, strings.Join(p.depends, " "))
	return apk, entry, err
}

// apkIndex signs a feed's entries.
func (r *release) apkIndex(entries []byte) ([]byte, error) {
	index, err := tarball([]file{{"APKINDEX", 0o644, entries}}, plainTar, r.date)
	if err != nil {
		return nil, err
	}
	return r.apkKey.signed(gzipped(index), r.date)
}

// withUpgradeFlag makes a script set PKG_UPGRADE, as opkg does during an upgrade.
func withUpgradeFlag(script []byte) []byte {
	return bytes.Replace(script, []byte("\n"), []byte("\nexport PKG_UPGRADE=1\n"), 1)
}

// apkSideFiles returns the files from which OpenWrt's helpers and sysupgrade learn
// what opkg's database told them. Without them no user is made and no service started.
func apkSideFiles(p pkg) []file {
	var list, sums []byte
	for _, f := range p.files {
		list = fmt.Appendf(list, "/%s\n", f.name)
		if isConfig(f) {
			sums = fmt.Appendf(sums, "/%s %x\n", f.name, sha256.Sum256(f.data))
		}
	}
	base := "lib/apk/packages/" + p.name
	files := []file{{base + ".list", 0o644, list}}
	if sums != nil {
		files = append(files, file{base + ".conffiles", 0o644, p.conffiles()}, file{base + ".conffiles_static", 0o644, sums})
	}
	if p.user != "" {
		files = append(files, file{base + ".rusers", 0o644, []byte(p.user + "\n")})
	}
	return files
}
