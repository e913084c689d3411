package plot

import (
	"fmt"
	"slices"
	"strings"
)

// Point is a pair of values. One that its axes cannot show, such as infinity or
// a logarithmic zero, is left out.
type Point struct{ X, Y float64 }

// Series is one line.
type Series struct {
	Name   string
	Points []Point
}

// Add appends a point.
func (s *Series) Add(x, y float64) { s.Points = append(s.Points, Point{x, y}) }

// Lines is a line chart. A short series has its points marked.
type Lines struct {
	Title, Note string
	X, Y        Axis
	Series      []Series
}

// SVG draws the chart.
func (l Lines) SVG() []byte {
	const (
		height                   = 420.0
		left, right, top, bottom = 78.0, width - 185, 62.0, height - 52
		fewPoints                = 12
	)
	shown := make([][]Point, len(l.Series))
	var xs, ys []float64
	for i, s := range l.Series {
		shown[i] = slices.DeleteFunc(slices.Clone(s.Points), func(p Point) bool { return !l.X.shows(p.X) || !l.Y.shows(p.Y) })
		for _, p := range shown[i] {
			xs, ys = append(xs, p.X), append(ys, p.Y)
		}
	}
	sx, sy := l.X.fit(xs), l.Y.fit(ys)
	x := func(v float64) float64 { return left + (right-left)*sx.at(v) }
	y := func(v float64) float64 { return bottom - (bottom-top)*sy.at(v) }

	c := newCanvas(height, l.Title, l.Note)
	const grid = `stroke="` + faint + `"`
	for _, v := range sx.ticks {
		c.line(x(v), top, x(v), bottom, grid)
		c.text(x(v), bottom+18, `text-anchor="middle"`, sx.format(v))
	}
	for _, v := range sy.ticks {
		c.line(left, y(v), right, y(v), grid)
		c.text(left-7, y(v)+4, `text-anchor="end"`, sy.format(v))
	}
	c.text((left+right)/2, height-12, `text-anchor="middle"`, l.X.Label)
	c.text(-(top+bottom)/2, 18, `text-anchor="middle" transform="rotate(-90)"`, l.Y.Label)

	for i, points := range shown {
		colour := colours[i%len(colours)]
		stroke := fmt.Sprintf(`fill="none" stroke="%s" stroke-width="2.2" stroke-dasharray="%s"`, colour, dashes[i%len(dashes)])
		var path []string
		for _, p := range points {
			path = append(path, fmt.Sprintf("%.1f,%.1f", x(p.X), y(p.Y)))
			if len(points) <= fewPoints {
				fmt.Fprintf(c, `<circle cx="%.1f" cy="%.1f" r="3" fill="%s"/>`+"\n", x(p.X), y(p.Y), colour)
			}
		}
		fmt.Fprintf(c, `<polyline points="%s" %s/>`+"\n", strings.Join(path, " "), stroke)
		row := top + 10 + 22*float64(i)
		c.line(right+14, row, right+46, row, stroke)
		c.text(right+52, row+4, "", l.Series[i].Name)
	}
	return c.finish()
}
