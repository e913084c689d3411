package browser

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// The widths of screens, in CSS pixels.
const (
	Phone   = 360
	Desktop = 1180
)

const screenHeight = 780

// Resize changes the width of the screen.
func (tab *Tab) Resize(width int) {
	tab.t.Helper()
	tab.call("Emulation.setDeviceMetricsOverride", params{"width": width, "height": screenHeight, "deviceScaleFactor": 1, "mobile": false}, nil)
}

// Inspect fails the test if the page is wider than a phone or a desktop, or if
// a screen reader would find a control or a picture without a name.
//
// If PORCH_SCREENSHOTS names a folder, it also saves the state there at both
// widths, light and dark.
func (tab *Tab) Inspect(state string) {
	tab.t.Helper()
	for _, width := range []int{Phone, Desktop} {
		tab.Resize(width)
		if over := Eval[int](tab, `Math.max(0, ...[...document.querySelectorAll('html, dialog')].map((e) => e.scrollWidth - e.clientWidth))`); over > 0 {
			tab.t.Errorf("%s: on a screen of %d pixels, the page is %d too wide", state, width, over)
		}
		if dir := os.Getenv("PORCH_SCREENSHOTS"); dir != "" {
			for _, scheme := range []string{"dark", "light"} {
				tab.call("Emulation.setEmulatedMedia", params{"features": []params{{"name": "prefers-color-scheme", "value": scheme}}}, nil)
				tab.screenshot(filepath.Join(dir, fmt.Sprintf("%s-%d-%s.png", state, width, scheme)), width)
			}
		}
	}
	var tree struct {
		Nodes []struct {
			Ignored    bool
			Role, Name struct{ Value string }
		}
	}
	tab.call("Accessibility.getFullAXTree", nil, &tree)
	for _, node := range tree.Nodes {
		if !node.Ignored && node.Name.Value == "" && slices.Contains(mustBeNamed, node.Role.Value) {
			tab.t.Errorf("%s: a %s has no name", state, node.Role.Value)
		}
	}
}

var mustBeNamed = []string{"button", "link", "textbox", "searchbox", "checkbox", "combobox", "image", "dialog", "heading"}

// screenshot takes the whole page, or under a dialog the screen.
func (tab *Tab) screenshot(path string, width int) {
	tab.t.Helper()
	arguments := params{}
	if height := Eval[int](tab, `document.querySelector('dialog[open]') ? 0 : document.documentElement.scrollHeight`); height > 0 {
		arguments = params{"captureBeyondViewport": true, "clip": params{"x": 0, "y": 0, "width": width, "height": height, "scale": 1}}
	}
	var image struct{ Data []byte }
	tab.call("Page.captureScreenshot", arguments, &image)
	if err := os.WriteFile(path, image.Data, 0o644); err != nil {
		tab.t.Fatal(err)
	}
}
