package circle

import (
	"reflect"
	"strings"
	"testing"
)

func TestATicketIsFoundInAMessage(t *testing.T) {
	text := ticket.String()
	for _, message := range []string{
		"Hi, here is the ticket: @ See you on Sunday!",
		"Hello,\n\nPorch asks for a ticket. Run `porchd join @`.\n\nGrüße\n-- \nSent at 10:08",
		"(@),", "**@**", "A TICKET that leads to my circle:\r\n@\r\n", "@ a b",
	} {
		for _, written := range []string{text, text[:40] + "\n> " + text[40:80] + "\n> " + text[80:]} {
			if got, err := ParseTicket(strings.Replace(message, "@", written, 1)); err != nil || !reflect.DeepEqual(got, ticket) {
				t.Errorf("%q: %v", message, err)
			}
		}
		if _, err := ParseTicket(strings.Replace(message, "@", text[:len(text)-8], 1)); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Errorf("%q with a short ticket: %v", message, err)
		}
	}
}
