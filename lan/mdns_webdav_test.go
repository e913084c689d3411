package lan

import (
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

func TestThePortForPhonesIsAnnouncedOnlyWhileItIsOpen(t *testing.T) {
	q := dnsmessage.Question{Name: dnsmessage.MustNewName(webDAVName), Type: dnsmessage.TypePTR, Class: dnsmessage.ClassINET}
	question, _ := (&dnsmessage.Message{Questions: []dnsmessage.Question{q}}).Pack()
	for _, port := range []uint16{0, 7453} {
		r := testRecords
		r.webDAVPort = port
		if _, answers := r.findQuestion(question); answers != (port != 0) {
			t.Errorf("with the port %d, it answers: %v", port, answers)
		}
		packet := r.answer(recordTTL, nil)
		var m dnsmessage.Message
		if err := m.Unpack(packet); err != nil {
			t.Fatal(err)
		}
		var announced uint16
		for _, record := range m.Answers {
			if srv, ok := record.Body.(*dnsmessage.SRVResource); ok && record.Header.Name.String() == r.webDAVInstance() {
				announced = srv.Port
			}
		}
		if found := parseAnnouncements(packet); announced != port || len(found) != len(r.hosts) {
			t.Errorf("it announces the port %d for %d, and computers find %v", announced, port, found)
		}
	}
}
