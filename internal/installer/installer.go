// Package installer names the files that install Porch on a computer, for the
// program that builds them and for the gateway that offers them.
package installer

import (
	"regexp"
	"strings"
)

// Installer is the file for one kind of computer.
type Installer struct {
	OS, Arch string // as Go calls them
	Title    string
	ending   string
}

// All lists the installers of a release.
var All = []Installer{
	{"windows", "amd64", "Windows", "windows_amd64_setup.exe"},
	{"darwin", "arm64", "Mac with Apple silicon", "darwin_arm64.app.zip"},
	{"darwin", "amd64", "Mac with an Intel processor", "darwin_amd64.app.zip"},
	{"linux", "amd64", "Debian or Ubuntu", "amd64.deb"},
	{"linux", "arm64", "Debian or Ubuntu on ARM", "arm64.deb"},
}

const prefix = "porch_"

// VersionForm is what both opkg and apk accept.
var VersionForm = regexp.MustCompile(`^\d+(\.\d+)*(_(alpha|beta|rc|p)\d*)*$`)

// File returns the name of the installer of a version.
func (i Installer) File(version string) string { return prefix + version + "_" + i.ending }

// Is reports whether a file has the name of this installer, in any version.
func (i Installer) Is(file string) bool {
	version := strings.TrimSuffix(strings.TrimPrefix(file, prefix), "_"+i.ending)
	return VersionForm.MatchString(version) && file == i.File(version)
}
