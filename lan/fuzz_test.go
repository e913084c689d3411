package lan

import (
	"net/netip"
	"testing"

	"github.com/miekg/dns"

	"github.com/porch-backup/porch/internal/identity"
)

func FuzzCode(f *testing.F) {
	f.Add(NewCode(identity.Key{1}).String())
	f.Add("o4oo\u2013ilil 0000")
	f.Fuzz(func(t *testing.T, text string) {
		code, err := ParseCode(text)
		if again, againErr := ParseCode(code.String()); err == nil && (againErr != nil || again != code) {
			t.Errorf("%q is %s, which reads as %s, %v", text, code, again, againErr)
		}
	})
}

// Any packet is either passed over or gets one answer, which another DNS library
// can read, and which leads to the gateway.
func FuzzMDNSQuestion(f *testing.F) {
	f.Add(serviceQuestion())
	for _, name := range []string{"_PORCH._tcp.local.", servicesName, testRecords.instance(), testRecords.host()} {
		packet, _ := (&dns.Msg{Compress: true, Question: []dns.Question{{Name: "_ipp._tcp.local.", Qtype: dns.TypePTR}, {Name: name, Qtype: dns.TypeANY}}}).Pack()
		if _, ours := testRecords.findQuestion(packet); !ours {
			f.Errorf("%s is not answered", name)
		}
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		q, ours := testRecords.findQuestion(packet)
		if !ours {
			return
		}
		answer := testRecords.answer(plainDNSTTL, &q)
		if _, again := testRecords.findQuestion(answer); again {
			t.Error("an answer draws another")
		}
		var read dns.Msg
		if err := read.Unpack(answer); err != nil || len(answer) > 512 || len(read.Answer) != 6 {
			t.Errorf("the answer of %d bytes reads as %v, %v", len(answer), read.Answer, err)
		}
		if found := parseAnnouncements(answer); len(found) != 2 || found[0] != (discovered{testRecords.key, "192.168.1.1:7450"}) {
			t.Errorf("the answer shows %v", found)
		}
	})
}

func FuzzMDNSAnswer(f *testing.F) {
	f.Add(testRecords.answer(recordTTL, nil))
	f.Add(testRecords.answer(0, nil))
	f.Fuzz(func(t *testing.T, packet []byte) {
		found := parseAnnouncements(packet)
		for _, s := range found {
			if _, err := netip.ParseAddrPort(s.addr); err != nil || len(found) > maxHosts {
				t.Errorf("%d sightings, one at %q", len(found), s.addr)
			}
		}
	})
}
