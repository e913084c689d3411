package main

import (
	"archive/zip"
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// archive is one program for a system other than OpenWrt. It comes as a plain
// archive, and in whatever forms that system installs.
type archive struct {
	program string
	target  target
}

func (a archive) name() string { return a.program + "_" + a.target.String() }

// stem is the name with the version in it.
func (r *release) stem(a archive) string {
	return a.program + "_" + r.version + "_" + a.target.String()
}

// contents returns the program and its licences.
func (r *release) contents(a archive) ([]file, error) {
	binary, err := r.build(a.program, a.target)
	if err != nil {
		return nil, err
	}
	others, othersErr := r.licences(a.program, a.target)
	own, ownErr := os.ReadFile(filepath.Join(r.source, "LICENSE"))
	return []file{{a.program, 0o755, binary}, {"LICENSE", 0o644, own}, {"LICENSE.dependencies", 0o644, others}}, errors.Join(othersErr, ownErr)
}

func (r *release) writeArchive(a archive) error {
	files, err := r.contents(a)
	switch {
	case err != nil:
		return err
	case a.target.os == "windows":
		return r.writeForWindows(a, files)
	case a.target.os == "darwin":
		return errors.Join(r.writeTarball(a, files), r.writeMacApp(a.target, files))
	case a.program == "porch": // it installs its own service
		return errors.Join(r.writeTarball(a, files), r.writeDeb(a, files))
	}
	return r.writeDaemon(a, files)
}

func (r *release) writeDaemon(a archive, files []file) error {
	unit, err := os.ReadFile(filepath.Join(r.source, "packaging", "systemd", a.program+".service"))
	if err != nil {
		return err
	}
	extras := []file{{a.program + ".service", 0o644, unit}}
	if a.program == "porchd" {
		err = r.writeComposeFile()
	} else {
		var templates []file
		templates, err = readTree(filepath.Join(r.source, "packaging", "fleet"))
		templates = slices.DeleteFunc(templates, func(f file) bool { return strings.HasSuffix(f.name, ".go") })
		extras = append(extras, inFolder("fleet", templates)...)
	}
	if err != nil {
		return err
	}
	return errors.Join(r.writeTarball(a, slices.Concat(files, extras)), r.writeDeb(a, files), r.writeImage(a, files))
}

func (r *release) writeForWindows(a archive, files []file) error {
	windowless, err := r.build(windowlessProgram, a.target)
	if err != nil {
		return err
	}
	files = append(files, file{windowlessProgram, 0o755, windowless})
	for i, f := range files {
		if f.name != a.program && f.name != windowlessProgram {
			continue
		}
		f.name += ".exe"
		if files[i], err = r.signFile(f); err != nil {
			return err
		}
	}
	data, err := zipped(nil, inFolder(r.stem(a), files), r.date)
	if err != nil {
		return err
	}
	return errors.Join(r.writeSignable(r.stem(a)+".zip", data), r.writeWindowsInstaller(a.target, files))
}

func (r *release) writeTarball(a archive, files []file) error {
	data, err := tarball(withFolders(inFolder(r.stem(a), files)), plainTar, r.date)
	if err != nil {
		return err
	}
	return r.write(r.stem(a)+".tar.gz", gzipped(data))
}

func inFolder(folder string, files []file) []file {
	moved := slices.Clone(files)
	for i := range moved {
		moved[i].name = folder + "/" + moved[i].name
	}
	return moved
}

// zipped returns a zip file that begins with prefix, as one that unpacks itself does.
func zipped(prefix []byte, files []file, date time.Time) ([]byte, error) {
	b := bytes.NewBuffer(slices.Clone(prefix))
	w := zip.NewWriter(b)
	w.SetOffset(int64(len(prefix)))
	for _, f := range files {
		h := &zip.FileHeader{Name: f.name, Method: zip.Deflate, Modified: date}
		mode := fs.FileMode(f.mode)
		if strings.HasSuffix(f.name, "/") {
			mode |= fs.ModeDir
		}
		h.SetMode(mode)
		entry, err := w.CreateHeader(h)
		if err != nil {
			return nil, err
		}
		if _, err := entry.Write(f.data); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return b.Bytes(), err
}
