package lan

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"golang.org/x/net/netutil"

	"github.com/porch-backup/porch/internal/identity"
)

// serverName marks a connection as the device protocol, so that the same port
// can serve other clients under an ordinary certificate.
const serverName = "device.porch.invalid"

const (
	maxConnections = 64
	// stallTimeout frees what a device had reserved when its lid closed.
	stallTimeout = 2 * time.Minute
)

// Listener accepts TCP connections from the LAN only.
type Listener struct {
	net.Listener
	iface string
}

// Listen listens on addr. An address without a host follows iface through its
// changes of address or, if iface is empty, means loopback.
func Listen(iface, addr string) (*Listener, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	if host == "" && iface == "" {
		addr = net.JoinHostPort("127.0.0.1", port)
	}
	var config net.ListenConfig
	if ip := net.ParseIP(host); iface != "" && (host == "" || ip.IsUnspecified()) {
		config.Control = bindTo(iface)
	} else {
		iface = ""
	}
	l, err := config.Listen(context.Background(), "tcp", addr)
	if err != nil {
		return nil, err
	}
	return &Listener{netutil.LimitListener(l, maxConnections), iface}, nil
}

// Accept passes over connections made to another interface's address. On Linux
// the kernel has done so already.
func (l *Listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || l.iface == "" || slices.Contains(interfaceAddrs(l.iface), addrOf(conn.LocalAddr()).Addr()) {
			return conn, err
		}
		_ = conn.Close()
	}
}

func addrOf(addr net.Addr) netip.AddrPort {
	at, _ := netip.ParseAddrPort(addr.String())
	return netip.AddrPortFrom(at.Addr().Unmap().WithZone(""), at.Port())
}

func interfaceAddrs(name string) (ips []netip.Addr) {
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return nil
	}
	addrs, _ := iface.Addrs() // an interface that just vanished has none
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			ips = append(ips, prefix.Addr())
		}
	}
	return ips
}

// Port returns the port that the listener got.
func (l *Listener) Port() int { return int(addrOf(l.Addr()).Port()) }

// Interface returns the name of the interface that the listener is on, or ""
// for loopback and for a wildcard address.
func (l *Listener) Interface() string {
	ip := addrOf(l.Addr()).Addr()
	if l.iface != "" || ip.IsLoopback() {
		return l.iface
	}
	all, _ := net.Interfaces() // without them there is no name to give
	for _, iface := range all {
		if slices.Contains(interfaceAddrs(iface.Name), ip) {
			return iface.Name
		}
	}
	return ""
}

// Address returns one address at which devices can reach the listener now.
func (l *Listener) Address() string {
	if hosts := l.Hosts(); len(hosts) > 0 {
		return net.JoinHostPort(hosts[0], strconv.Itoa(l.Port()))
	}
	return l.Addr().String()
}

// Hosts returns the addresses at which devices can reach the listener now.
func (l *Listener) Hosts() (hosts []string) {
	if l.iface == "" {
		return []string{addrOf(l.Addr()).Addr().String()}
	}
	for _, ip := range interfaceAddrs(l.iface) {
		if !ip.IsLinkLocalUnicast() {
			hosts = append(hosts, ip.String())
		}
	}
	return hosts
}

// Others serves the clients that are not porch devices.
type Others struct {
	TLS     *tls.Config
	Handler http.Handler
}

// Serve answers on l until ctx ends, and returns when its handlers have.
func Serve(ctx context.Context, l net.Listener, gateway identity.Signer, devices http.Handler, others Others) error {
	config, err := gateway.TLS(identity.AnyKey)
	if err != nil {
		return err
	}
	ordinary := others.TLS.Clone()
	config.NextProtos, ordinary.NextProtos = []string{"http/1.1"}, []string{"http/1.1"}
	ordinary.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if hello.ServerName == serverName {
			return config, nil
		}
		return nil, nil
	}
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.TLS.ServerName == serverName {
			devices.ServeHTTP(w, r)
		} else {
			others.Handler.ServeHTTP(w, r)
		}
	})
	server := &http.Server{
		Handler:           dropStalled(handler),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ConnContext:       withBatchConn,
		ConnState:         new(idlers).note,
		ReadHeaderTimeout: 30 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    16 << 10,
		ErrorLog:          log.New(io.Discard, "", 0), // only failed handshakes, which any scanner causes
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(tls.NewListener(batchingListener{l}, ordinary)) }()
	select {
	case err := <-served:
		return fmt.Errorf("serving the LAN: %w", err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if err := server.Shutdown(grace); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return server.Close()
}

// dropStalled ends a request whose body or answer stops moving.
func dropStalled(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s := &stallGuard{ResponseWriter: w, body: r.Body, control: http.NewResponseController(w)}
		guarded := *r
		guarded.Body = io.NopCloser(s)
		next.ServeHTTP(s, &guarded)
		_ = s.control.SetWriteDeadline(time.Now().Add(stallTimeout))
	})
}

type stallGuard struct {
	http.ResponseWriter
	body    io.Reader
	control *http.ResponseController
}

func (s *stallGuard) Unwrap() http.ResponseWriter { return s.ResponseWriter }

func (s *stallGuard) Read(p []byte) (int, error) {
	deadline := time.Now().Add(stallTimeout)
	_ = s.control.SetReadDeadline(deadline)
	_ = s.control.SetWriteDeadline(deadline) // the first read answers "100 Continue"
	n, err := s.body.Read(p)
	if errors.Is(err, io.EOF) {
		_ = s.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

func (s *stallGuard) Write(p []byte) (int, error) {
	_ = s.control.SetWriteDeadline(time.Now().Add(stallTimeout))
	return s.ResponseWriter.Write(p)
}
