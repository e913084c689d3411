package lan

import (
	"context"
	"errors"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/wire"
)

// Pairing is a device's first contact with a gateway. It ends with Claim, Join
// or Recover. Only their success uses up the code, and the same device may
// repeat them, so a device that crashed can run its command again.
type Pairing struct {
	// Hello is the gateway's state when the pairing began.
	Hello Hello

	client  *Client
	device  identity.Key
	gateway identity.Key
	proof   proof
}

// Paired is the outcome of a pairing. Home is checked and can wrap keys.
type Paired struct {
	Link Link
	Home identity.Home
}

var (
	errCodeForOther = errors.New("the pairing code was made by a different gateway; run `porchd pair` on this one")
	errOtherHome    = errors.New("the gateway answered with a recovery key that is not this home's")
)

// Pair finds the gateway that made code, at address or else by mDNS, and checks
// that it knows the code. onWait, which may be nil, is as Client.OnWait.
func Pair(ctx context.Context, device identity.Signer, code Code, address string, onWait func(string)) (*Pairing, error) {
	d := &dialer{device: device, discover: address == "", addr: withPort(address), accept: func(key identity.Key) error {
		if !code.isFor(key) {
			return errCodeForOther
		}
		return nil
	}}
	conn, err := d.dial(ctx)
	if errors.Is(err, errCodeForOther) {
		return nil, errCodeForOther
	} else if err != nil {
		return nil, err
	}
	_ = conn.Close()
	_, gateway := d.last()
	p := &Pairing{
		client:  &Client{OnWait: onWait, link: Link{Gateway: gateway, Discover: d.discover}, dialer: d, transport: d.transport()},
		device:  device.Key(),
		gateway: gateway,
		proof:   code.prove(byDevice, gateway, device.Key()),
	}
	answer, err := callWithProof(ctx, p, callHello, wire.None{})
	if err == nil && !answer.Proof.equal(code.prove(byGateway, gateway, p.device)) {
		err = errCodeForOther
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	p.Hello = answer.Hello
	return p, nil
}

// Close releases the connection.
func (p *Pairing) Close() { p.client.Close() }

// callWithProof makes a call with the proof of the code.
func callWithProof[Request, Answer any](ctx context.Context, p *Pairing, call wire.Call[pairingRequest[Request], Answer], request Request) (answer Answer, err error) {
	err = p.client.retry(ctx, func() (err error) {
		answer, err = call.Do(ctx, p.client.transport, pairingRequest[Request]{p.proof, request})
		return err
	})
	return answer, err
}

// Claim pairs a home's first device, with a gateway whose Hello has no home.
func (p *Pairing) Claim(ctx context.Context, secret identity.Secret, name string) (Paired, error) {
	claim, err := p.claim(secret, 1)
	if err != nil {
		return Paired{}, err
	}
	return p.enrol(ctx, Enrol{Name: name, Claim: claim})
}

// Join pairs a further device. A name that is taken is wire.Conflict.
func (p *Pairing) Join(ctx context.Context, name string) (Paired, error) {
	return p.enrol(ctx, Enrol{Name: name})
}

// NoCircle stands for the ticket of a home that never had one. All its backups are
// on the old gateway's disk.
const NoCircle = "none"

// Recover makes the device take over the vault called name. A new gateway first
// takes the place of the home's old one, in the circle that ticket leads to; a
// gateway that is the home's already needs no ticket. An empty name means the
// home's only device, or else the one called fallback; if that leaves a choice,
// the error lists the names.
func (p *Pairing) Recover(ctx context.Context, secret identity.Secret, ticket, name, fallback string) (Paired, error) {
	home := secret.Signer()
	permission := home.Sign(forTakeover, takeoverMessage(p.gateway, p.device, name))
	request := Enrol{Name: name, Fallback: fallback, Takeover: &permission}
	switch known := p.Hello.Home; {
	case known == nil && ticket == NoCircle:
		var err error
		if request.Claim, err = p.claim(secret, 1); err != nil {
			return Paired{}, err
		}
	case known == nil:
		found, err := callWithProof(ctx, p, callLocate, Locate{Ticket: ticket, Probe: secret.Warrant(p.gateway, 1)})
		if err != nil {
			return Paired{}, err
		}
		if request.Claim, err = p.claim(secret, found.Generation); err != nil {
			return Paired{}, err
		}
		request.Ticket = ticket
	case known.Key != home.Key():
		return Paired{}, errors.New("this gateway belongs to a home with a different recovery phrase; check the phrase, or recover to a new, empty gateway")
	}
	paired, err := p.enrol(ctx, request)
	if err == nil && paired.Home.Key != home.Key() {
		return Paired{}, errOtherHome
	}
	return paired, err
}

func (p *Pairing) claim(secret identity.Secret, generation uint32) (*Claim, error) {
	home, err := secret.Home()
	return &Claim{Home: home, Warrant: secret.Warrant(p.gateway, generation), SealKey: secret.SealKey()}, err
}

func (p *Pairing) enrol(ctx context.Context, request Enrol) (Paired, error) {
	answer, err := callWithProof(ctx, p, callEnrol, request)
	if err != nil {
		return Paired{}, err
	}
	differsFromClaim := request.Claim != nil && answer.Home.Key != request.Claim.Home.Key
	if !answer.Home.Valid() || differsFromClaim {
		return Paired{}, errOtherHome
	}
	link := p.client.Link()
	link.Vault = answer.Vault
	return Paired{Link: link, Home: answer.Home}, nil
}
