package circle

import (
	"reflect"
	"strings"
	"testing"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/pasted"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
)

var ticket = Ticket{Circle: identity.Key{1}, Secret: Secret{2}, Coordinators: []wan.Contact{{Key: identity.Key{3}, Addrs: []string{"porch.example.net:7451"}}}}

func TestATicketSurvivesMailAndChat(t *testing.T) {
	text := ticket.String()
	for what, sent := range map[string]string{
		"plain": text, "in capitals": strings.ToUpper(text), "wrapped": text[:60] + "\r\n" + text[60:] + "\n",
		"quoted in a reply": "> " + text[:60] + "\n> " + text[60:], "in curly quotes": "“" + text + "”.", "as code": "`" + text + "`",
		"hyphenated": text[:60] + "-\n" + text[60:], "with unseen marks": "\ufeff" + text[:9] + "\u200b\u00a0" + text[9:],
	} {
		if got, err := ParseTicket(sent); err != nil || !reflect.DeepEqual(got, ticket) {
			t.Errorf("%s, it became %+v, %v", what, got, err)
		}
	}
}

func TestWhatIsNoTicketSaysWhy(t *testing.T) {
	text := ticket.String()
	for sent, why := range map[string]string{
		"": "not a ticket", text[5:]: "not a ticket", text[:len(text)-8]: "cut short", text[:30] + "7" + text[31:]: "mistyped",
		pasted.Format{Prefix: "porch", Version: 2}.Encode(wire.Encode(ticket)): "newer Porch",
	} {
		if _, err := ParseTicket(sent); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("%q gave %v; want %q", sent, err, why)
		}
	}
}
