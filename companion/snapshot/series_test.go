package snapshot

import "testing"

func TestASeriesIgnoresSpellingAndPartsComputers(t *testing.T) {
	of := func(paths ...string) *Snapshot {
		s := new(Snapshot)
		for _, path := range paths {
			s.Sources = append(s.Sources, Source{Path: path})
		}
		return s
	}
	first := of(`C:\data\Ex`, `C:\data\b`)
	if first.Series() != of(`c:\data\b`, `c:\data\ex`).Series() {
		t.Error("two spellings form two series")
	}
	clone := of(first.Paths()...)
	clone.Maker.Computer = 7
	if first.Series() == clone.Series() || first.Series() == of(`C:\data\Ex`).Series() {
		t.Error("another computer, or other folders, share the series")
	}
}
