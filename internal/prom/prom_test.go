package prom

import "testing"

func TestANameCannotBreakOutOfItsLabel(t *testing.T) {
	var text Text
	text.Counter("sent_total", "Bytes\nsent.").Int(1 << 40)
	up := text.Gauge("up", "Who answers.", "name", "path")
	up.Bool(true, "a\"} 1\nevil\\", "\xff")
	up.Int(25, "b", "")
	want := `# HELP sent_total Bytes\nsent.
# TYPE sent_total counter
sent_total 1099511627776
# HELP up Who answers.
# TYPE up gauge
up{name="a\"} 1\nevil\\",path="�"} 1
up{name="b",path=""} 25
`
	if got := text.buf.String(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
