package portmap

import (
	"context"
	"errors"
	"net/netip"
	"time"

	natpmp "github.com/jackpal/go-nat-pmp"
)

// pmp speaks NAT-PMP (RFC 6886). The library takes no context, so each call is
// bounded by a short time-out instead.
type pmp struct{ client *natpmp.Client }

func newNATPMP(h hop) pmp {
	return pmp{natpmp.NewClientWithLocalAndTimeout(h.router.AsSlice(), h.local.AsSlice(), time.Second)}
}

func (pmp) name() string { return "NAT-PMP" }

func (p pmp) externalAddr(context.Context) (netip.Addr, error) {
	result, err := p.client.GetExternalAddress()
	if err != nil {
		return netip.Addr{}, err
	}
	return netip.AddrFrom4(result.ExternalIPAddress), nil
}

func (p pmp) add(_ context.Context, inner netip.AddrPort, wanted uint16) (uint16, time.Duration, error) {
	result, err := p.client.AddPortMappingWithDuration("udp", int(inner.Port()), int(wanted), lease)
	if err != nil {
		return 0, 0, err
	}
	if result.MappedExternalPort == 0 || result.PortMappingLifetimeInSeconds == 0 {
		return 0, 0, errors.New("it granted no port")
	}
	return result.MappedExternalPort, time.Duration(result.PortMappingLifetimeInSeconds) * time.Second, nil
}

func (p pmp) remove(_ context.Context, inner netip.AddrPort, _ uint16) {
	_, _ = p.client.AddPortMapping("udp", int(inner.Port()), 0, 0) // or else it expires
}
