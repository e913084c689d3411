package main

import (
	"archive/zip"
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// archive is one program for a system that has no package of ours.
type archive struct {
	program string
	target  target
}

func (a archive) name() string { return a.program + "_" + a.target.String() }

func (r *release) writeArchive(a archive) error {
	folder := strings.Replace(a.name(), "_", "_"+r.version+"_", 1)
	binary, err := r.build(a.program, a.target)
	if err != nil {
		return err
	}
	others, err := r.licences(a.program, a.target)
	if err != nil {
		return err
	}
	files := []file{{folder + "/" + a.program, 0o755, binary}, {folder + "/LICENSE.dependencies", 0o644, others}}
	texts := []string{"LICENSE"}
	if a.program != "porch" { // porch installs its own service
		texts = append(texts, "packaging/systemd/"+a.program+".service")
	}
	for _, path := range texts {
		text, err := os.ReadFile(filepath.Join(r.source, path))
		if err != nil {
			return err
		}
		files = append(files, file{folder + "/" + filepath.Base(path), 0o644, text})
	}
	if a.program == "porch-coordinator" {
		templates, err := readTree(filepath.Join(r.source, "packaging", "fleet"))
		if err != nil {
			return err
		}
		for _, f := range templates {
			if !strings.HasSuffix(f.name, ".go") {
				files = append(files, file{folder + "/fleet/" + f.name, f.mode, f.data})
			}
		}
	}
	if a.target.os == "windows" {
		files[0].name += ".exe"
		windowless, err := r.build(windowlessProgram, a.target)
		if err != nil {
			return err
		}
		files = append(files, file{folder + "/" + windowlessProgram + ".exe", 0o755, windowless})
		data, err := zipped(files, r.date)
		return errors.Join(err, r.write(folder+".zip", data))
	}
	data, err := tarball(withFolders(files), plainTar, r.date)
	return errors.Join(err, r.write(folder+".tar.gz", gzipped(data)))
}

func zipped(files []file, date time.Time) ([]byte, error) {
	var b bytes.Buffer
	w := zip.NewWriter(&b)
	for _, f := range files {
		h := &zip.FileHeader{Name: f.name, Method: zip.Deflate, Modified: date}
		h.SetMode(fs.FileMode(f.mode))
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
