package browser

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/chromedp/cdproto/accessibility"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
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
	tab.do(chromedp.EmulateViewport(int64(width), screenHeight))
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
		over := Eval[int](tab, `Math.max(0, ...[...document.querySelectorAll('html, dialog')].map((e) => e.scrollWidth - e.clientWidth))`)
		if over > 0 {
			tab.t.Errorf("%s: on a screen of %d pixels, the page is %d too wide", state, width, over)
		}
		if dir := os.Getenv("PORCH_SCREENSHOTS"); dir != "" {
			for _, scheme := range []string{"dark", "light"} {
				feature := &emulation.MediaFeature{Name: "prefers-color-scheme", Value: scheme}
				call(tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{feature}})
				tab.screenshot(filepath.Join(dir, fmt.Sprintf("%s-%d-%s.png", state, width, scheme)), width)
			}
		}
	}
	tree := call(tab, accessibility.GetFullAXTree, accessibility.GetFullAXTreeParams{})
	for _, node := range tree.Nodes {
		role := stringValue(node.Role)
		if !node.Ignored && stringValue(node.Name) == "" && slices.Contains(mustBeNamed, role) {
			tab.t.Errorf("%s: a %s has no name", state, role)
		}
	}
}

// Printed returns the text that printing the page would put on paper.
func (tab *Tab) Printed() string {
	tab.t.Helper()
	call(tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Media: "print"})
	defer call(tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{})
	return Eval[string](tab, `document.body.innerText`)
}

// stringValue returns "" for a property that is missing or is no string.
func stringValue(property *accessibility.Value) (text string) {
	if property != nil {
		_ = json.Unmarshal(property.Value, &text)
	}
	return text
}

var mustBeNamed = []string{"button", "link", "textbox", "searchbox", "checkbox", "radio", "combobox", "image", "dialog", "heading"}

// screenshot takes the whole page, or under a dialog the screen.
func (tab *Tab) screenshot(path string, width int) {
	tab.t.Helper()
	var params page.CaptureScreenshotParams
	height := Eval[int](tab, `document.querySelector('dialog[open]') ? 0 : document.documentElement.scrollHeight`)
	if height > 0 {
		params.CaptureBeyondViewport = new(true)
		params.Clip = &page.Viewport{Width: float64(width), Height: float64(height), Scale: 1}
	}
	image := call(tab, page.CaptureScreenshot, params)
	if err := os.WriteFile(path, image.Data, 0o644); err != nil {
		tab.t.Fatal(err)
	}
}
