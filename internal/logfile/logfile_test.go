package logfile

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTheLogIsBoundedAndKeepsTheNewestLines(t *testing.T) {
	for _, renamable := range []bool{true, false} {
		w := &Writer{Path: filepath.Join(t.TempDir(), "logs", "porch.log")}
		if !renamable {
			if err := os.MkdirAll(w.Path+".old/in the way", 0o700); err != nil {
				t.Fatal(err)
			}
		}
		fmt.Fprintln(w, strings.Repeat("x", 3*MaxSize))
		for i := range 35 {
			fmt.Fprintln(w, strings.Repeat("x", MaxSize/10), "line", i)
		}
		current, _ := os.ReadFile(w.Path)
		old, _ := os.ReadFile(w.Path + ".old")
		if len(current) > MaxSize || len(old) > MaxSize || !bytes.HasSuffix(current, []byte("line 34\n")) {
			t.Errorf("the logs have %d and %d bytes", len(current), len(old))
		}
		if kept := bytes.Count(append(old, current...), []byte("line")); renamable && kept < 10 {
			t.Errorf("only %d lines are kept", kept)
		}
	}
}

func TestALogThatCannotBeWrittenStopsNobody(t *testing.T) {
	w := &Writer{Path: t.TempDir()}
	if n, err := w.Write([]byte("text")); n != 4 || err != nil {
		t.Errorf("Write gave %d, %v", n, err)
	}
	if w.Append(nil) == nil {
		t.Error("Append hides the failure")
	}
}
