package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

// debianVersion orders as the other package managers do: 1.2.0~rc1, then 1.2.0, then 1.2.0+p7.
func debianVersion(version string) string {
	return strings.NewReplacer("_p", "+p", "_", "~").Replace(version)
}

func (t target) debianArch() string {
	if t == linuxARMv7 {
		return "armhf"
	}
	return t.arch
}

// writeDeb makes the package that packaging/debian/PROGRAM.yaml describes. files are the program and its licences.
func (r *release) writeDeb(a archive, files []file) error {
	inputs, err := readTree(filepath.Join(r.source, "packaging", "debian"))
	if err != nil {
		return err
	}
	extra := "packaging/systemd/" + a.program + ".service"
	if a.program == "porch" {
		extra = "internal/page/shared/icon.svg"
	}
	text, err := os.ReadFile(filepath.Join(r.source, extra))
	if err != nil {
		return err
	}
	inputs = append(inputs, file{filepath.Base(extra), 0o644, packagedUnit(text)})
	arch := a.target.debianArch()
	environment := []string{"ARCH=" + arch, "VERSION=" + debianVersion(r.version), fmt.Sprint("SOURCE_DATE_EPOCH=", r.date.Unix())}
	deb, err := r.runLinuxTool(append(inputs, files...), environment, "deb", a.program+".yaml")
	if err != nil {
		return err
	}
	return r.write(a.program+"_"+r.version+"_"+arch+".deb", deb)
}

// packagedUnit drops a unit's steps for installing by hand, and runs the package's program.
func packagedUnit(text []byte) []byte {
	if start := bytes.Index(text, []byte("[Unit]\n")); start > 0 {
		text = text[start:]
	}
	return bytes.ReplaceAll(text, []byte("/usr/local/bin/"), []byte("/usr/bin/"))
}

// imageConfig is the part of an OCI image's configuration that is not made from its layers.
type imageConfig struct {
	Created      time.Time    `json:"created"`
	OS           string       `json:"os"`
	Architecture string       `json:"architecture"`
	Variant      string       `json:"variant,omitempty"`
	Config       imageProcess `json:"config"`
}

type imageProcess struct {
	User       string
	Env        []string
	Entrypoint []string
	Cmd        []string
	Volumes    map[string]struct{}
}

// imageUser is the number that the user porch has on a router, so that a disk can move between the two.
const imageUser = 745

// imageFolders are the volumes of each image, with the variables that point its program at them.
var imageFolders = map[string][]struct{ variable, name string }{
	"porchd":            {{"PORCHD_STATE_DIR", "state"}, {"PORCHD_BUFFER_DIR", "data"}},
	"porch-coordinator": {{"PORCH_COORDINATOR_STATE_DIR", "state"}},
}

// writeImage makes a container image of a daemon. files are the program and its licences.
func (r *release) writeImage(a archive, files []file) error {
	config := imageConfig{Created: r.date, OS: a.target.os, Architecture: a.target.arch, Config: imageProcess{
		User: fmt.Sprintf("%d:%[1]d", imageUser), Env: []string{"PATH=/usr/bin"},
		Entrypoint: []string{"/usr/bin/" + a.program}, Cmd: []string{"run"}, Volumes: map[string]struct{}{},
	}}
	if a.target.arm != "" {
		config.Variant = "v" + a.target.arm
	}
	var content []file
	for _, f := range files {
		folder := "usr/share/doc/" + a.program + "/"
		if f.name == a.program {
			folder = "usr/bin/"
		}
		content = append(content, file{folder + f.name, f.mode, f.data})
	}
	// A new volume takes its owner and mode from the image's folder.
	for _, folder := range imageFolders[a.program] {
		config.Config.Env = append(config.Config.Env, folder.variable+"=/"+folder.name)
		config.Config.Volumes["/"+folder.name] = struct{}{}
		content = append(content, file{folder.name + "/", 0o700, nil})
	}
	layer, layerErr := tarball(withFolders(content), imageLayer, r.date)
	configText, configErr := json.Marshal(config)
	if err := errors.Join(layerErr, configErr); err != nil {
		return err
	}
	// With this host in its name, no engine looks for the image in a public registry.
	tag := "localhost/" + a.program + ":" + r.version
	image, err := r.runLinuxTool([]file{{"config", 0o644, configText}, {"layer", 0o644, layer}}, nil, "image", "config", "layer", tag)
	if err != nil {
		return err
	}
	return r.write(r.stem(a)+".oci.tar", image)
}

func (r *release) writeComposeFile() error {
	text, err := os.ReadFile(filepath.Join(r.source, "packaging", "container", "compose.yaml"))
	if err != nil {
		return err
	}
	return r.write("compose.yaml", bytes.ReplaceAll(text, []byte("@VERSION@"), []byte(r.version)))
}

// runLinuxTool runs packaging/linux in a folder with the inputs, and returns its output.
func (r *release) runLinuxTool(inputs []file, environment []string, args ...string) ([]byte, error) {
	dir, err := layOut(inputs)
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	// Go keeps a tool's program in its cache, and with -n only says where.
	find := r.goCommand(target{os: runtime.GOOS, arch: runtime.GOARCH}, "tool", "-n", "linux")
	find.Dir = filepath.Join(r.source, "packaging", "linux")
	path, err := find.Output()
	if err != nil {
		return nil, fmt.Errorf("building packaging/linux: %w", err)
	}
	tool := exec.Command(strings.TrimSpace(string(path)), args...)
	tool.Dir = dir
	tool.Env = append(os.Environ(), environment...)
	tool.Stderr = os.Stderr
	out, err := tool.Output()
	if err != nil {
		return nil, fmt.Errorf("making the %s: %w", args[0], err)
	}
	return out, nil
}
