package roster

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/pasted"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// goldenAddress must never change: people keep addresses in their mail.
const goldenAddress = "dialagrqcwbaz3gbkb64dxoxffmvdquqrchqsww3sbcndnz5nfxg34df22b32t6afalqgiydglrqfyytcmzog45donbvgeburzlfksjz22ubepw2j3rk"

func TestAnAddressIsReadAsPeoplePasteAndTypeIt(t *testing.T) {
	r := &Roster{cfg: Config{Gateway: signer(1)}}
	want := address{Gateway: signer(1).Key(), Addrs: []string{"203.0.113.7:7451"}, Token: r.callToken()}
	word := r.AddressAt(want.Addrs)
	if word != goldenAddress {
		t.Errorf("the address is now %s", word)
	}
	for _, text := range []string{
		word,
		strings.ToUpper(word),
		"\ufeff “" + word + "”.\r\n",
		"Dial a friend? Run: porchd call " + word + " thanks",
		"> " + word[:40] + "-\r\n> " + word[40:],
		"dial" + strings.NewReplacer("o", "0", "l", "1", "b", "8", "g", "9").Replace(word[4:]),
	} {
		if got, err := parseAddress(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q is read as %+v, %v", text, got, err)
		}
	}
	newer := pasted.Format{Prefix: "dial", Version: 2}
	for text, message := range map[string]string{
		"":                               "not a gateway's address",
		"203.0.113.7:7451":               "not a gateway's address",
		word[:len(word)-3]:               "cut short or mistyped",
		word[:20] + word[21:]:            "cut short or mistyped",
		r.AddressAt(nil):                 "cut short or mistyped",
		r.AddressAt([]string{"no port"}): "cut short or mistyped",
		newer.Encode(wire.Encode(want)):  "newer Porch",
		circle.Ticket{Circle: first.Key()}.String(): "that is a ticket",
	} {
		if _, err := parseAddress(text); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("%q gives %v; want %q", text, err, message)
		}
	}
}

func FuzzAddress(f *testing.F) {
	f.Add(goldenAddress, wire.Encode(address{Gateway: first.Key(), Addrs: []string{"a:1"}}))
	f.Fuzz(func(t *testing.T, text string, body []byte) {
		for _, text := range []string{text, addressFormat.Encode(body)} {
			a, err := parseAddress(text)
			if err != nil {
				continue
			}
			if again, err := parseAddress(addressFormat.Encode(wire.Encode(a))); err != nil || !reflect.DeepEqual(again, a) {
				t.Errorf("%+v came back as %+v, %v", a, again, err)
			}
		}
	})
}

func TestOtherHomesCannotDisplaceTheHouseholdsCall(t *testing.T) {
	var o outgoingCalls
	own := address{Gateway: signer(1).Key(), Addrs: []string{"own:1"}}
	o.add(own, false, time.Hour)
	o.add(address{Gateway: own.Gateway, Addrs: []string{"other:1"}}, true, time.Hour)
	for seed := range byte(20) {
		o.add(address{Gateway: signer(10 + seed).Key()}, true, time.Hour)
	}
	calls := o.current()
	if len(calls) != 1+maxOutgoingCalls || !reflect.DeepEqual(calls[0].address, own) {
		t.Errorf("%d calls, of which the first is %+v", len(calls), calls[0].address)
	}
	newest := calls[len(calls)-1]
	if o.add(newest.address, true, time.Hour); !slices.Contains(o.current(), newest) {
		t.Error("an address that came round again started its call anew")
	}
}

func TestARecoveryAsksOnlyTheCallersFromItsCircle(t *testing.T) {
	contact := func(seed byte, addrs ...string) wan.Contact {
		return wan.Contact{Key: signer(seed).Key(), Addrs: addrs}
	}
	ticket := circle.Ticket{Circle: first.Key(), Coordinators: []wan.Contact{contact(1, "old:1")}, Members: []wan.Contact{contact(2, "old:2"), contact(3)}}
	var c callers
	c.note(caller{first.Key(), contact(1, "new:1")})
	c.note(caller{first.Key(), contact(2, "new:2")})
	c.note(caller{signer(9).Key(), contact(4, "new:4")})
	want := circle.Ticket{Circle: first.Key(), Coordinators: []wan.Contact{contact(1, "new:1", "old:1")}, Members: []wan.Contact{contact(2, "new:2"), contact(3)}}
	if got := c.addTo(ticket); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}
