package plot

// Bar is one value, and the text that stands at its end.
type Bar struct {
	Name  string
	Value float64
	Text  string
}

// Bars is a chart of horizontal bars from 0.
type Bars struct {
	Title, Note string
	Bars        []Bar
}

// SVG draws the chart.
func (b Bars) SVG() []byte {
	const left, right, top, row = 230.0, width - 90, 64.0, 28.0
	c := newCanvas(top+row*float64(len(b.Bars))+14, b.Title, b.Note)
	longest := 0.0
	for _, bar := range b.Bars {
		if (Axis{}).shows(bar.Value) {
			longest = max(longest, bar.Value)
		}
	}
	for i, bar := range b.Bars {
		y := top + row*float64(i)
		length := 0.0
		if bar.Value > 0 && bar.Value <= longest {
			length = (right - left) * bar.Value / longest
		}
		c.text(left-8, y+15, `text-anchor="end"`, bar.Name)
		c.rect(left, y, length, row-8, colours[0])
		c.text(left+length+6, y+15, "", bar.Text)
	}
	return c.finish()
}
