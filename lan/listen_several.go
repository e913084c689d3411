package lan

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/porch-backup/porch/internal/wake"
)

// interfaceCheck is how often a further interface is looked for.
const interfaceCheck = time.Second

// severalListener accepts on one interface's listener, and on the same address of further
// interfaces whenever they exist. A VPN's interface is made anew each time that it comes up.
// Each listener has a goroutine that feeds accepted, and all end with ctx.
type severalListener struct {
	net.Listener
	ctx      context.Context
	cancel   context.CancelFunc
	accepted chan accepted
}

type accepted struct {
	conn net.Conn
	err  error
}

func listenOnSeveral(first net.Listener, addr string, further []string) net.Listener {
	ctx, cancel := context.WithCancel(context.Background())
	l := &severalListener{Listener: first, ctx: ctx, cancel: cancel, accepted: make(chan accepted)}
	go l.acceptFrom(first)
	for _, name := range further {
		go l.followInterface(name, addr)
	}
	return l
}

// acceptFrom returns once the listener is closed.
func (l *severalListener) acceptFrom(from net.Listener) {
	for {
		conn, err := from.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		select {
		case l.accepted <- accepted{conn, err}:
		case <-l.ctx.Done():
			if conn != nil {
				_ = conn.Close()
			}
		}
	}
}

// followInterface keeps a listener on the interface of a name, for as long as there is one.
func (l *severalListener) followInterface(name, addr string) {
	for ok := true; ok; ok = wake.Wait(l.ctx, interfaceCheck) {
		index := interfaceIndex(name)
		if index == 0 {
			continue
		}
		// Where sockets cannot be tied to interfaces this fails, and the first one serves all.
		config := net.ListenConfig{Control: bindTo(name)}
		listener, err := config.Listen(l.ctx, "tcp", addr)
		if err != nil {
			continue
		}
		go l.acceptFrom(listener)
		for interfaceIndex(name) == index && l.ctx.Err() == nil {
			wake.Wait(l.ctx, interfaceCheck)
		}
		_ = listener.Close()
	}
}

// interfaceIndex returns 0 if there is no such interface.
func interfaceIndex(name string) int {
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return 0
	}
	return iface.Index
}

func (l *severalListener) Accept() (net.Conn, error) {
	select {
	case a := <-l.accepted:
		return a.conn, a.err
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *severalListener) Close() error {
	l.cancel()
	return l.Listener.Close()
}
