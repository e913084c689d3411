package portmap

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/huin/goupnp"
	"github.com/huin/goupnp/soap"
)

const (
	callTimeout = 3 * time.Second
	// maxAnswer is several times the longest description, and decodes to a few MiB at worst.
	maxAnswer = 64 << 10
)

// services can map a port, best first.
var services = []string{
	"urn:schemas-upnp-org:service:WANIPConnection:2",
	"urn:schemas-upnp-org:service:WANIPConnection:1",
	"urn:schemas-upnp-org:service:WANPPPConnection:1",
}

// UPnP's error codes.
const (
	faultInvalidArgs   = 402
	faultConflict      = 718
	faultOnlyPermanent = 725
	faultOtherMethod   = 729
)

// upnp speaks to one service of an Internet gateway device, version 1 or 2.
type upnp struct {
	client  *soap.SOAPClient
	service string
}

// findUPnP returns the router's services.
func findUPnP(ctx context.Context, h hop) (found []method) {
	// A version 2 device answers for version 1 as well, or should.
	for _, version := range []string{"1", "2"} {
		for _, location := range search(ctx, h, "urn:schemas-upnp-org:device:InternetGatewayDevice:"+version) {
			found = append(found, fetchServices(ctx, newRouterOnly(h), location)...)
		}
		if len(found) > 0 {
			break
		}
	}
	return found
}

func fetchServices(ctx context.Context, router http.RoundTripper, location *url.URL) (found []method) {
	client := http.Client{
		Transport:     router,
		Timeout:       callTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, location.String(), nil)
	if err != nil {
		return nil
	}
	resp, err := client.Do(req)
	if err != nil {
		return nil
	}
	defer resp.Body.Close()
	var root goupnp.RootDevice
	decoder := xml.NewDecoder(resp.Body)
	decoder.DefaultSpace = goupnp.DeviceXMLNamespace
	// All that is read is ASCII, whatever encoding the router declares.
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	if err := decoder.Decode(&root); err != nil {
		return nil
	}
	if base, err := url.Parse(root.URLBaseStr); err == nil && base.Host != "" {
		location = base
	}
	root.SetURLBase(location)
	for _, kind := range services {
		for _, service := range root.Device.FindService(kind) {
			if service.ControlURL.Ok && len(found) < 4 {
				found = append(found, upnp{&soap.SOAPClient{EndpointURL: service.ControlURL.URL, HTTPClient: client}, kind})
			}
		}
	}
	return found
}

// routerOnly sends every request to the router, whichever host it names, from
// the address being mapped, and bounds the answer.
type routerOnly struct{ transport *http.Transport }

func newRouterOnly(h hop) routerOnly {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: h.local.AsSlice()}}
	return routerOnly{&http.Transport{
		DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: 16 << 10,
		DialContext: func(ctx context.Context, _, addr string) (net.Conn, error) {
			_, port, _ := net.SplitHostPort(addr) // net/http made it
			return dialer.DialContext(ctx, "tcp4", net.JoinHostPort(h.router.String(), port))
		},
	}}
}

func (r routerOnly) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := r.transport.RoundTrip(req)
	if err == nil {
		resp.Body = http.MaxBytesReader(nil, resp.Body, maxAnswer)
	}
	return resp, err
}

func (u upnp) name() string { return "UPnP IGD " + u.service[len(u.service)-1:] }

func faultCode(err error) int {
	if f, ok := errors.AsType[*soap.SOAPFaultError](err); ok {
		return f.Detail.UPnPError.Errorcode
	}
	return 0
}

func (u upnp) externalAddr(ctx context.Context) (netip.Addr, error) {
	var answer struct{ NewExternalIPAddress string }
	err := u.client.PerformActionCtx(ctx, u.service, "GetExternalIPAddress", nil, &answer)
	if err != nil && faultCode(err) == 0 {
		return netip.Addr{}, err
	}
	if ip, err := netip.ParseAddr(strings.TrimSpace(answer.NewExternalIPAddress)); err == nil {
		return ip, nil
	}
	return netip.IPv4Unspecified(), nil
}

func (u upnp) add(ctx context.Context, inner netip.AddrPort, wanted uint16) (uint16, time.Duration, error) {
	// Routers mind the order of the arguments.
	request := struct {
		NewRemoteHost, NewExternalPort, NewProtocol, NewInternalPort, NewInternalClient string
		NewEnabled, NewPortMappingDescription, NewLeaseDuration                         string
	}{
		"", strconv.Itoa(int(wanted)), "UDP", strconv.Itoa(int(inner.Port())), inner.Addr().String(),
		"1", "Porch", strconv.Itoa(int(lease.Seconds())),
	}
	err := u.client.PerformActionCtx(ctx, u.service, "AddPortMapping", &request, nil)
	// Some routers that grant only permanent leases call any other an invalid argument.
	if code := faultCode(err); code == faultOnlyPermanent || code == faultInvalidArgs {
		request.NewLeaseDuration = "0"
		err = u.client.PerformActionCtx(ctx, u.service, "AddPortMapping", &request, nil)
	}
	switch code := faultCode(err); {
	case err == nil:
		return wanted, lease, nil
	case code == faultConflict || code == faultOtherMethod:
		return 0, 0, errPortTaken
	case code != 0:
		return 0, 0, fmt.Errorf("error %d", code)
	}
	return 0, 0, errors.New("it gave no usable answer")
}

func (u upnp) remove(ctx context.Context, _ netip.AddrPort, outer uint16) {
	request := struct{ NewRemoteHost, NewExternalPort, NewProtocol string }{"", strconv.Itoa(int(outer)), "UDP"}
	_ = u.client.PerformActionCtx(ctx, u.service, "DeletePortMapping", &request, nil) // nothing more can be done
}
