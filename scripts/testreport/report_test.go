package main

import (
	"bufio"
	"strings"
	"testing"
)

func TestReportNamesSkipsAndShowsWhyAPackageDied(t *testing.T) {
	const events = `{"Action":"output","Package":"p","Test":"TestGood","Output":"chatter\n"}
{"Action":"pass","Package":"p","Test":"TestGood"}
{"Action":"output","Package":"p","Test":"TestRoot","Output":"    a_test.go:9: needs root on Linux\n"}
{"Action":"output","Package":"p","Test":"TestRoot","Output":"--- SKIP: TestRoot (0.00s)\n"}
{"Action":"skip","Package":"p","Test":"TestRoot"}
{"Action":"output","Package":"p","Test":"TestHang","Output":"panic: test timed out\n"}
{"Action":"fail","Package":"p"}
`
	var out strings.Builder
	r := report{out: &out}
	if err := r.read(bufio.NewReader(strings.NewReader(events))); err != nil {
		t.Fatal(err)
	}
	r.finish()
	want := "panic: test timed out\nskipped  p TestRoot: needs root on Linux\nfailed   p \n1 passed, 1 failed, 1 skipped\n"
	if out.String() != want {
		t.Errorf("got\n%s\nwant\n%s", &out, want)
	}
}
