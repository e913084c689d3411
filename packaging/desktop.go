package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/porch-backup/porch/internal/installer"
)

// setupProgram is the installer and the uninstaller on Windows.
const setupProgram = "setup"

// installerName returns the name under which a gateway offers the installer for t.
func (r *release) installerName(t target) string {
	i := slices.IndexFunc(installer.All, func(kind installer.Installer) bool { return kind.OS == t.os && kind.Arch == t.arch })
	return installer.All[i].File(r.version)
}

// iconPNG is the pages' icon, at 256 by 256 pixels.
func (r *release) iconPNG() ([]byte, error) {
	return os.ReadFile(filepath.Join(r.source, "packaging", "icon.png"))
}

// ico wraps a PNG of 256 by 256 pixels for Windows.
func ico(png []byte) []byte {
	const headerSize = 22
	header := []byte{
		0, 0, 1, 0, 1, 0, // an icon file with one image
		0, 0, 0, 0, 1, 0, 32, 0, // 256 by 256, no palette, one plane, 32 bits
	}
	header = binary.LittleEndian.AppendUint32(header, uint32(len(png)))
	header = binary.LittleEndian.AppendUint32(header, headerSize)
	return append(header, png...)
}

// icns wraps a PNG of 256 by 256 pixels for macOS.
func icns(png []byte) []byte {
	chunk := func(kind string, content []byte) []byte {
		const headerSize = 8
		return append(binary.BigEndian.AppendUint32([]byte(kind), uint32(headerSize+len(content))), content...)
	}
	return chunk("icns", chunk("ic08", png))
}

// writeWindowsInstaller appends the files, as a zip file, to the program that unpacks them.
func (r *release) writeWindowsInstaller(t target, files []file) error {
	setup, setupErr := r.build(setupProgram, t)
	png, iconErr := r.iconPNG()
	if err := errors.Join(setupErr, iconErr); err != nil {
		return err
	}
	uninstaller, err := r.signFile(file{"uninstall.exe", 0o755, setup})
	if err != nil {
		return err
	}
	whole, err := zipped(setup, slices.Concat(files, []file{uninstaller, {"porch.ico", 0o644, ico(png)}}), r.date)
	if err != nil {
		return err
	}
	signed, err := r.signFile(file{r.installerName(t), 0o755, whole})
	if err != nil {
		return err
	}
	return r.writeSignable(signed.name, signed.data)
}

// writeMacApp writes Porch.app in a zip file, which is the form that a browser can download.
//
// The bundle starts a script. The linker's signature on the program does not cover a
// bundle, and with that program as its main one macOS would call the app damaged.
func (r *release) writeMacApp(t target, files []file) error {
	plist, plistErr := os.ReadFile(filepath.Join(r.source, "packaging", "macos", "Info.plist"))
	launcher, launcherErr := os.ReadFile(filepath.Join(r.source, "packaging", "macos", "open-porch"))
	png, iconErr := r.iconPNG()
	if err := errors.Join(plistErr, launcherErr, iconErr); err != nil {
		return err
	}
	numbers, _, _ := strings.Cut(r.version, "_") // macOS takes nothing else
	plist = bytes.ReplaceAll(plist, []byte("@VERSION@"), []byte(numbers))
	plist = bytes.ReplaceAll(plist, []byte("@ARCH@"), []byte(strings.Replace(t.arch, "amd64", "x86_64", 1)))
	const app = "Porch.app"
	bundle := []file{
		{app + "/Contents/Info.plist", 0o644, plist},
		{app + "/Contents/MacOS/open-porch", 0o755, launcher},
		{app + "/Contents/Resources/porch.icns", 0o644, icns(png)},
	}
	for _, f := range files {
		folder := "Resources"
		if f.name == "porch" {
			folder = "MacOS"
		}
		bundle = append(bundle, file{fmt.Sprintf("%s/Contents/%s/%s", app, folder, f.name), f.mode, f.data})
	}
	bundle, err := r.signTree(app, bundle)
	if err != nil {
		return err
	}
	data, err := zipped(nil, withFolders(bundle), r.date)
	if err != nil {
		return err
	}
	return r.writeSignable(r.installerName(t), data)
}
