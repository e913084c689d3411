package placeholder

import "testing"

func TestWindowsAttributes(t *testing.T) {
	for _, c := range []struct {
		what       string
		attributes uint32
		want       bool
	}{
		{"a plain file", 0x20, false},
		{"online only", 0x501620, true},
		{"online only, with the reparse point hidden", 0x400020, true},
		{"downloaded", 0x420, false},
		{"always kept on this device", 0x80420, false},
		{"moved to other storage", 0x1020, true},
		{"recalled when opened", 0x40420, true},
		{"with extended attributes", 0x40020, false},
		{"a folder that is partly in the cloud", 0x400410, false},
	} {
		if OnWindows(c.attributes) != c.want {
			t.Errorf("%s is a placeholder: %v", c.what, !c.want)
		}
	}
}

func TestMacOSFlags(t *testing.T) {
	const compressed = 0x20
	if OnMacOS(compressed) || !OnMacOS(0x40000000|compressed) {
		t.Error("only dataless files are placeholders")
	}
}
