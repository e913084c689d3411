package backup

import "testing"

func TestTheTopOfAVolumeIsNamedAfterIt(t *testing.T) {
	for volume, want := range map[string]string{"": "root", "D:": "D", `\\nas\photos`: "photos", `\\?\C:`: "C"} {
		if got := rootName(volume); got != want {
			t.Errorf("%q is named %q, not %q", volume, got, want)
		}
	}
}
