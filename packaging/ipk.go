package main

import (
	"fmt"
	"strings"
)

// ipk is the format of OpenWrt up to 24.10: a gzipped tar (not ar) of two more.
func (r *release) ipk(p packed, arch string) ([]byte, error) {
	members := []file{
		{"control", 0o644, []byte(r.control(p, arch, ""))},
		{"postinst", 0o755, p.postinst},
		{"prerm", 0o755, p.prerm},
	}
	if list := p.conffiles(); list != nil {
		members = append(members, file{"conffiles", 0o644, list})
	}
	control, err := tarball(members, opkgTar, r.date)
	if err != nil {
		return nil, err
	}
	outer, err := tarball([]file{
		{"debian-binary", 0o644, []byte("2.0\n")},
		{"data.tar.gz", 0o644, p.ipkData},
		{"control.tar.gz", 0o644, gzipped(control)},
	}, opkgTar, r.date)
	return gzipped(outer), err
}

// control describes a package to opkg. A feed adds more fields.
func (r *release) control(p packed, arch, more string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Package: %s\nVersion: %s\nDepends: %s\n", p.name, r.packageVersion(), strings.Join(p.depends, ", "))
	fmt.Fprintf(&b, "License: Apache-2.0\nSection: %s\nURL: https://%s\n", p.section, module)
	if p.user != "" {
		fmt.Fprintf(&b, "Require-User: %s\n", p.user)
	}
	// opkg takes the size as bytes, and checks it against the free flash.
	fmt.Fprintf(&b, "Architecture: %s\nInstalled-Size: %d\n%sDescription: %s\n", arch, p.installedSize, more, p.description)
	return b.String()
}
