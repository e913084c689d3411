package main

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"encoding/pem"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"golang.org/x/crypto/x509roots/fallback/bundle"
)

// writeImage writes an OCI image layout as a tar. The image has the certificate
// authorities, and over them the files in layerFile, a tar.
func writeImage(out io.Writer, configFile, layerFile, tag string) error {
	config, err := readConfig(configFile)
	if err != nil {
		return err
	}
	program, err := os.ReadFile(layerFile)
	if err != nil {
		return err
	}
	certificates, err := certificateLayer()
	if err != nil {
		return err
	}
	image, err := assemble(config, certificates, program)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "porch-image")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	store, err := layout.Write(dir, empty.Index)
	if err != nil {
		return err
	}
	// containerd goes by the first name, and wants it in full.
	names := map[string]string{"io.containerd.image.name": tag, "org.opencontainers.image.ref.name": tag}
	if err := store.AppendImage(image, layout.WithPlatform(*config.Platform()), layout.WithAnnotations(names)); err != nil {
		return err
	}
	if err := writeDockerManifest(dir, image, tag); err != nil {
		return err
	}
	return tarFolder(out, dir, config.Created.Time)
}

func readConfig(file string) (*v1.ConfigFile, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	return v1.ParseConfigFile(bytes.NewReader(text))
}

func assemble(config *v1.ConfigFile, layers ...[]byte) (v1.Image, error) {
	base := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	config.RootFS.Type = "layers"
	image, err := mutate.ConfigFile(base, config)
	if err != nil {
		return nil, err
	}
	for _, data := range layers {
		open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }
		layer, err := tarball.LayerFromOpener(open, tarball.WithMediaType(types.OCILayer), tarball.WithCompressedCaching)
		if err != nil {
			return nil, err
		}
		image, err = mutate.Append(image, mutate.Addendum{Layer: layer, History: v1.History{Created: config.Created}})
		if err != nil {
			return nil, err
		}
	}
	return image, nil
}

// certificateLayer has Mozilla's roots, which a webhook and a depot need for HTTPS.
func certificateLayer() ([]byte, error) {
	var roots []byte
	for root := range bundle.Roots() {
		if root.Constraint == nil { // a PEM file cannot say that a root is trusted only in part
			roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate})...)
		}
	}
	var layer bytes.Buffer
	w := tar.NewWriter(&layer)
	for _, folder := range []string{"etc/", "etc/ssl/", "etc/ssl/certs/"} {
		if err := addToTar(w, folder, nil, time.Unix(0, 0)); err != nil {
			return nil, err
		}
	}
	err := errors.Join(addToTar(w, "etc/ssl/certs/ca-certificates.crt", roots, time.Unix(0, 0)), w.Close())
	return layer.Bytes(), err
}

// writeDockerManifest adds the list that `docker load` reads unless it uses containerd's store.
func writeDockerManifest(dir string, image v1.Image, tag string) error {
	manifest, err := image.Manifest()
	if err != nil {
		return err
	}
	blob := func(d v1.Descriptor) string { return path.Join("blobs", d.Digest.Algorithm, d.Digest.Hex) }
	entry := tarball.Descriptor{Config: blob(manifest.Config), RepoTags: []string{tag}}
	for _, layer := range manifest.Layers {
		entry.Layers = append(entry.Layers, blob(layer))
	}
	text, err := json.Marshal(tarball.Manifest{entry})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "manifest.json"), text, 0o600)
}

func tarFolder(out io.Writer, dir string, date time.Time) error {
	w := tar.NewWriter(out)
	tree := os.DirFS(dir)
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil, name == ".":
			return err
		case entry.IsDir():
			return addToTar(w, name+"/", nil, date)
		}
		data, err := fs.ReadFile(tree, name)
		if err != nil {
			return err
		}
		return addToTar(w, name, data, date)
	})
	return errors.Join(err, w.Close())
}

// addToTar adds a file or, if the name ends in a slash, a folder.
func addToTar(w *tar.Writer, name string, data []byte, date time.Time) error {
	header := &tar.Header{Name: name, Mode: 0o644, Size: int64(len(data)), ModTime: date}
	if strings.HasSuffix(name, "/") {
		header.Mode = 0o755
	}
	if err := w.WriteHeader(header); err != nil {
		return err
	}
	_, err := w.Write(data)
	return err
}
