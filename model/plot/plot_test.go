package plot

import (
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"
)

type drawing struct {
	Texts []string `xml:"text"`
	Lines []struct {
		Points string `xml:"points,attr"`
	} `xml:"polyline"`
	Rects []struct {
		Width float64 `xml:"width,attr"`
	} `xml:"rect"`
}

func parse(t *testing.T, svg []byte) (d drawing) {
	t.Helper()
	if err := xml.Unmarshal(svg, &d); err != nil || strings.Contains(string(svg), "NaN") || strings.Contains(string(svg), "Inf") {
		t.Fatalf("%v in %s", err, svg)
	}
	return d
}

func TestTicksAreRound(t *testing.T) {
	for _, c := range []struct {
		axis   Axis
		values []float64
		want   string
	}{
		{Axis{}, []float64{3, 37}, "0 10 20 30 40"},
		{Axis{Percent: true}, []float64{0.3}, "0% 5% 10% 15% 20% 25% 30%"},
		{Axis{Log: true}, []float64{0.1, 999}, "0.1 1 10 100 1000"},
		{Axis{Log: true}, nil, "1 10"},
	} {
		s := c.axis.fit(c.values)
		var labels []string
		for _, v := range s.ticks {
			labels = append(labels, s.format(v))
		}
		if got := strings.Join(labels, " "); got != c.want {
			t.Errorf("%v: %s, want %s", c.values, got, c.want)
		}
	}
}

func TestLinesLeaveOutWhatCannotBeShown(t *testing.T) {
	d := parse(t, Lines{Y: Axis{Log: true}, Series: []Series{
		{"GW&CDN <1>", []Point{{0, 1}, {1, 0}, {2, math.Inf(1)}, {3, math.NaN()}, {10, 100}}}, {"empty", nil},
	}}.SVG())
	if d.Lines[0].Points != "78.0,368.0 575.0,62.0" || !slices.Contains(d.Texts, "GW&CDN <1>") {
		t.Errorf("%+v", d)
	}
	parse(t, Lines{}.SVG())
}

func TestBarsAreInProportion(t *testing.T) {
	d := parse(t, Bars{Bars: []Bar{{"a", 1, ""}, {"b", 4, ""}, {"c", math.NaN(), ""}}}.SVG())
	if bars := d.Rects[1:]; bars[0].Width == 0 || bars[1].Width != 4*bars[0].Width || bars[2].Width != 0 {
		t.Errorf("%+v", bars)
	}
}
