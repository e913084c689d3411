package reachability

import (
	"strings"
	"testing"
)

func TestAWarningComesOnlyForOneChangingAddress(t *testing.T) {
	public := Home{"Elm Street", Guess([]string{"203.0.113.7:7451"})}
	named := Home{"Oak Lane", Guess([]string{"oak.example:7451", "192.168.0.2:7451"})}
	behindNAT := Home{"Ash Road", Guess([]string{"198.51.100.1:7451", "192.168.0.2:7451"})}
	unknown := Home{"Yew Close", Guess(nil)}
	closed := Home{"Fir Way", Line{Lasting: true}}
	for _, c := range []struct {
		homes []Home
		warns bool
	}{
		{[]Home{public}, true},
		{[]Home{behindNAT, public, unknown, closed}, true},
		{[]Home{public, public, behindNAT}, false},
		{[]Home{named, behindNAT}, false},
		{[]Home{behindNAT, behindNAT}, false},
	} {
		warning, warns := OneAddress(c.homes)
		if warns != c.warns || warns != strings.Contains(warning.Text, public.Title) {
			t.Errorf("%v: %t, %v", c.homes, warns, warning)
		}
	}
}

func TestATicketIsPrivateUnlessOneAddressIsNot(t *testing.T) {
	for addrs, want := range map[string]bool{
		"192.168.0.2:7451 100.64.0.2:7451 [fd00::1]:7451 127.0.0.1:7451": true,
		"192.168.0.2:7451 203.0.113.7:7451":                              false,
		"10.0.0.2:7451 [2001:db8::1]:7451":                               false,
		"oak.example:7451":                                               false,
		"":                                                               false,
	} {
		if _, warns := PrivateTicket(strings.Fields(addrs)); warns != want {
			t.Errorf("%q: %t", addrs, warns)
		}
	}
}
