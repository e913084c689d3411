package companion

import "testing"

func TestAFingerprintAsPeopleCopyIt(t *testing.T) {
	for text, want := range map[string]bool{
		"7Q2M–KX4D–9TN1–W03E": true, "“7q2m kx4d 9tnl wO3e”.": true, "7Q2M\u00a0KX4D\u200b\u22129TN1_W03E\r\n": true,
		"Home fingerprint: 7Q2M-KX4D-9TN1-W03E": true,
		"7Q2M-KX4D-9TN1":                        false, "7Q2M-KX4D-9TN1-W03F": false, "–": false,
	} {
		if hasFingerprint(text, "7Q2M-KX4D-9TN1-W03E") != want {
			t.Errorf("%q is not %v", text, want)
		}
	}
}
