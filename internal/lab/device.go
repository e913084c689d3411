package lab

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// Device is a computer that runs the real porch.
type Device struct {
	// Dir is its PORCH_HOME.
	Dir string
	// Phrase is set if it was its home's first device.
	Phrase string
	// Prefix and Binary are as in Home.
	Prefix []string
	Binary string

	t testing.TB
}

// NewDevice returns a device that is not set up.
func NewDevice(t testing.TB) *Device { return &Device{Dir: filepath.Join(t.TempDir(), "porch"), t: t} }

// Setup pairs a new device with the gateway.
func (h *Home) Setup(name string) *Device {
	h.t.Helper()
	d := NewDevice(h.t)
	d.Phrase = JSON[struct{ Phrase string }](d.Porch("setup", "--code", h.Code(), "--gateway", h.LAN, "--name", name, "--json")).Phrase
	return d
}

// Recover runs `porch recover` on a new device, against the gateway.
func (h *Home) Recover(phrase, ticket string, flags ...string) (*Device, Result) {
	h.t.Helper()
	d := NewDevice(h.t)
	file := filepath.Join(h.t.TempDir(), "phrase")
	if err := os.WriteFile(file, []byte(phrase), 0o600); err != nil {
		h.t.Fatal(err)
	}
	return d, d.Porch(append([]string{"recover", "--code", h.Code(), "--gateway", h.LAN, "--circle", ticket, "--phrase-file", file}, flags...)...)
}

// Start starts a porch command.
func (d *Device) Start(args ...string) *Process {
	d.t.Helper()
	binary := d.Binary
	if binary == "" {
		binary = Program(d.t, "porch")
	}
	return Start(d.t, []string{"PORCH_HOME=" + d.Dir}, nil, slices.Concat(d.Prefix, []string{binary}, args)...)
}

// Porch runs a porch command to its end.
func (d *Device) Porch(args ...string) Result {
	d.t.Helper()
	return d.Start(args...).Wait()
}

// Hold offers a new folder to the circle, and returns it.
func (d *Device) Hold(size string) string {
	d.t.Helper()
	dir := d.t.TempDir()
	d.Porch("hold", dir, "--size", size).OK()
	return dir
}

// Restores fails the test unless the latest snapshot is exactly the folder.
func (d *Device) Restores(folder string) {
	d.t.Helper()
	to := d.t.TempDir()
	d.Porch("restore", "latest", "--to", to).OK()
	SameTree(d.t, folder, filepath.Join(to, filepath.Base(folder)))
}
