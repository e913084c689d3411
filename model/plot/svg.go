// Package plot draws line and bar charts as SVG, for porch-plan.
package plot

import (
	"bytes"
	"fmt"
	"html"
)

const (
	width = 760.0
	ink   = "#222"
	faint = "#ddd"
)

// The colours of Okabe and Ito, which colour-blind readers can tell apart. Dashes
// keep a line in sight where another runs over it.
var (
	colours = []string{"#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#555555", "#999933"}
	dashes  = []string{"none", "9 6", "none", "3 5", "16 7", "12 4 3 4", "6 3", "2 3"}
)

type canvas struct{ bytes.Buffer }

// newCanvas has a white ground, so that it can be read on a dark page.
func newCanvas(height float64, title, note string) *canvas {
	c := &canvas{}
	fmt.Fprintf(c, `<svg xmlns="http://www.w3.org/2000/svg" width="%g" height="%g" viewBox="0 0 %[1]g %[2]g" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="%s">`+"\n",
		width, height, ink)
	fmt.Fprintf(c, "<title>%s</title>\n", html.EscapeString(title))
	c.rect(0, 0, width, height, "#fff")
	c.text(20, 26, `font-size="16" font-weight="bold"`, title)
	c.text(20, 45, `fill="#666"`, note)
	return c
}

func (c *canvas) text(x, y float64, attributes, s string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%.1f" %s>%s</text>`+"\n", x, y, attributes, html.EscapeString(s))
}

func (c *canvas) line(x1, y1, x2, y2 float64, attributes string) {
	fmt.Fprintf(c, `<path d="M%.1f %.1fL%.1f %.1f" %s/>`+"\n", x1, y1, x2, y2, attributes)
}

func (c *canvas) rect(x, y, w, h float64, fill string) {
	fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`+"\n", x, y, w, h, fill)
}

func (c *canvas) finish() []byte {
	c.WriteString("</svg>\n")
	return c.Bytes()
}
