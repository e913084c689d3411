package portmap

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"
)

// The parts of PCP (RFC 6887) that map one UDP port.
const (
	pcpPort     = 5351
	pcpVersion  = 2
	pcpMap      = 1
	pcpResponse = 0x80 // added to the opcode
	protocolUDP = 17

	pcpTries    = 2
	pcpPatience = 750 * time.Millisecond
)

// pcpNonce ties a mapping to its client. Only who knows it can renew or remove the mapping.
type pcpNonce [12]byte

// pcpMessage is the layout of both a MAP request and its response.
type pcpMessage struct {
	Version  uint8
	Opcode   uint8
	_        uint8
	Result   uint8  // 0 in a request, and for success
	Lifetime uint32 // in seconds
	// Client is the sender's address in a request. A response has other fields there.
	Client    [16]byte
	Nonce     pcpNonce
	Protocol  uint8
	_         [3]byte
	InnerPort uint16
	OuterPort uint16
	OuterAddr [16]byte
}

// pcp speaks PCP, which has replaced NAT-PMP in some routers.
type pcp struct {
	hop   hop
	nonce pcpNonce
	// port and wanted are the inner and the outer port of the first request.
	port, wanted uint16
}

// pcpRefusal is a result code other than success.
type pcpRefusal uint8

func (r pcpRefusal) Error() string { return fmt.Sprint("error ", uint8(r)) }

func (pcp) name() string { return "PCP" }

// externalAddr has to make the mapping, since PCP tells the address in no other way.
func (p pcp) externalAddr(ctx context.Context) (netip.Addr, error) {
	outer, _, err := p.request(ctx, p.port, p.wanted, lease)
	if err == nil && !mayBePublic(outer.Addr()) {
		p.remove(ctx, netip.AddrPortFrom(p.hop.local, p.port), outer.Port())
	}
	return outer.Addr(), err
}

func (p pcp) add(ctx context.Context, inner netip.AddrPort, wanted uint16) (uint16, time.Duration, error) {
	outer, lasts, err := p.request(ctx, inner.Port(), wanted, lease)
	if err == nil && (outer.Port() == 0 || lasts == 0) {
		err = errors.New("it granted no port")
	}
	return outer.Port(), lasts, err
}

func (p pcp) remove(ctx context.Context, inner netip.AddrPort, _ uint16) {
	_, _, _ = p.request(ctx, inner.Port(), 0, 0) // or else it expires
}

// request returns the mapping's outer end, and for how long it holds.
func (p pcp) request(ctx context.Context, port, wanted uint16, lifetime time.Duration) (netip.AddrPort, time.Duration, error) {
	request := pcpMessage{
		Version:   pcpVersion,
		Opcode:    pcpMap,
		Lifetime:  uint32(lifetime / time.Second),
		Client:    p.hop.local.As16(),
		Nonce:     p.nonce,
		Protocol:  protocolUDP,
		InnerPort: port,
		OuterPort: wanted,
		OuterAddr: netip.IPv4Unspecified().As16(),
	}
	packet, err := binary.Append(nil, binary.BigEndian, request)
	if err != nil {
		return netip.AddrPort{}, 0, err
	}
	// A connected socket hears the router alone.
	from := net.UDPAddrFromAddrPort(netip.AddrPortFrom(p.hop.local, 0))
	conn, err := net.DialUDP("udp4", from, net.UDPAddrFromAddrPort(netip.AddrPortFrom(p.hop.router, pcpPort)))
	if err != nil {
		return netip.AddrPort{}, 0, err
	}
	defer conn.Close()
	stopInterrupt := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stopInterrupt()

	answer := make([]byte, 1100) // the most that PCP allows
	for range pcpTries {
		_, _ = conn.Write(packet) // a failure is like a lost packet
		_ = conn.SetReadDeadline(time.Now().Add(pcpPatience))
		for {
			n, err := conn.Read(answer)
			if err != nil {
				break
			}
			if response, ok := parsePCPResponse(answer[:n], request); ok {
				return response.mapping()
			}
		}
	}
	return netip.AddrPort{}, 0, errors.New("it does not answer")
}

// parsePCPResponse reports whether a packet answers a request.
func parsePCPResponse(packet []byte, request pcpMessage) (response pcpMessage, ok bool) {
	if binary.Read(bytes.NewReader(packet), binary.BigEndian, &response) != nil {
		return response, false
	}
	isMapResponse := response.Version == pcpVersion && response.Opcode == pcpMap|pcpResponse
	isOurs := response.Nonce == request.Nonce && response.Protocol == request.Protocol && response.InnerPort == request.InnerPort
	return response, isMapResponse && isOurs
}

func (m pcpMessage) mapping() (netip.AddrPort, time.Duration, error) {
	if m.Result != 0 {
		return netip.AddrPort{}, 0, pcpRefusal(m.Result)
	}
	outer := netip.AddrPortFrom(netip.AddrFrom16(m.OuterAddr).Unmap(), m.OuterPort)
	return outer, time.Duration(m.Lifetime) * time.Second, nil
}
