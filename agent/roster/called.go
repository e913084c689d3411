package roster

import (
	"crypto/hmac"
	"net/http"
	"slices"
	"sync"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan"
	"github.com/porch-backup/porch/wan/circle"
)

// callDialIn is the first call to a gateway whose address a person has passed on.
const callDialIn wire.Call[dialInRequest, dialInAnswer] = "/peer/v1/dial-in"

type dialInRequest struct {
	Token  callToken    `cbor:"1,keyasint"`
	Circle identity.Key `cbor:"2,keyasint"`
}

type dialInAnswer struct {
	// Joined is set if the gateway is in the caller's circle.
	Joined bool `cbor:"1,keyasint,omitempty"`
	// Greeting is given only to a member.
	Greeting circle.View `cbor:"2,keyasint,omitzero"`
}

const maxCallers = 8

// caller is a gateway that has dialled in. A recovery trusts it as far as a member that
// a ticket names: both come from a friend, and the records are checked anyway.
type caller struct {
	circle  identity.Key
	contact wan.Contact
}

type callers struct {
	mu     sync.Mutex
	latest []caller // newest first
}

func (c *callers) note(latest caller) {
	c.mu.Lock()
	defer c.mu.Unlock()
	others := slices.DeleteFunc(c.latest, func(old caller) bool { return old.contact.Key == latest.contact.Key })
	c.latest = slices.Insert(others[:min(len(others), maxCallers-1)], 0, latest)
}

// addTo returns a ticket that also leads to the callers from its circle.
func (c *callers) addTo(t circle.Ticket) circle.Ticket {
	c.mu.Lock()
	defer c.mu.Unlock()
	t.Coordinators = slices.Clone(t.Coordinators)
	t.Members = slices.Clone(t.Members)
	for _, from := range slices.Backward(c.latest) {
		isCaller := func(named wan.Contact) bool { return named.Key == from.contact.Key }
		switch i := slices.IndexFunc(t.Coordinators, isCaller); {
		case from.circle != t.Circle:
		case i >= 0:
			t.Coordinators[i].Addrs = union(from.contact.Addrs, t.Coordinators[i].Addrs)
		default:
			t.Members = slices.Insert(slices.DeleteFunc(t.Members, isCaller), 0, from.contact)
		}
	}
	return t
}

func (r *Roster) serveDialIn(req *http.Request, request dialInRequest) (dialInAnswer, error) {
	token := r.callToken()
	if !hmac.Equal(request.Token[:], token[:]) {
		return dialInAnswer{}, wire.Forbidden.Errorf("that gateway did not give out this address; ask its home to run `porchd address` again")
	}
	key, from := wan.Caller(req)
	v := r.View()
	if v.mayEnter(circle.Ticket{Circle: request.Circle}) != nil {
		return dialInAnswer{}, wire.Conflict.Errorf("that gateway is in another circle")
	}
	if v.Circle != request.Circle {
		contact := wan.Contact{Key: key}
		if from.IsValid() {
			contact.Addrs = []string{from.String()}
		}
		r.callers.note(caller{request.Circle, contact})
		return dialInAnswer{}, nil
	}
	answer := dialInAnswer{Joined: true}
	if m, known := v.memberAt(key); known {
		answer.Greeting = r.greeting(m.ID)
	}
	return answer, nil
}
