package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// layOut writes files into a new temporary folder, with their exact modes.
func layOut(files []file) (dir string, err error) {
	dir, err = os.MkdirTemp("", "porch-packaging")
	if err != nil {
		return "", err
	}
	for _, f := range files {
		path := filepath.Join(dir, f.name)
		mode := os.FileMode(f.mode)
		err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, f.data, mode), os.Chmod(path, mode))
		if err != nil {
			return "", errors.Join(err, os.RemoveAll(dir))
		}
	}
	return dir, nil
}

// signTree has the publisher's program sign top in place, which is one of the files or their
// folder, and returns the files as they are then. Without such a program it changes nothing.
func (r *release) signTree(top string, files []file) ([]file, error) {
	if r.signer == "" {
		return files, nil
	}
	dir, err := layOut(files)
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	cmd := exec.Command(r.signer, filepath.Join(dir, top))
	cmd.Stdout = os.Stderr
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return nil, fmt.Errorf("signing %s with %s: %w", top, r.signer, err)
	}
	signed, err := readTree(dir)
	for i, f := range signed {
		if before := slices.IndexFunc(files, func(old file) bool { return old.name == f.name }); before >= 0 {
			signed[i].mode = files[before].mode
		}
	}
	return signed, err
}

func (r *release) signFile(f file) (file, error) {
	signed, err := r.signTree(f.name, []file{f})
	if err != nil {
		return f, err
	}
	i := slices.IndexFunc(signed, func(s file) bool { return s.name == f.name })
	if i < 0 || len(signed[i].data) == 0 {
		return f, fmt.Errorf("%s left nothing of %s; it must sign the file in place", r.signer, f.name)
	}
	return signed[i], nil
}

// writeSignable stores a file that depends on a key if the release is signed.
func (r *release) writeSignable(name string, data []byte) error {
	if r.signer != "" {
		return r.writeUnlisted(name, data)
	}
	return r.write(name, data)
}
