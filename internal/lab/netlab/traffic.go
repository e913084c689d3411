//go:build linux

package netlab

import (
	"bufio"
	"io"
	"net"
	"regexp"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/porch-backup/porch/internal/lab/need"
)

// Echo is one answered ping.
type Echo struct {
	Sent time.Time
	RTT  time.Duration
}

var pingLine = regexp.MustCompile(`^\[([\d.]+)\].* time=([\d.]+) ms`)

// Ping pings an address ten times a second until the test ends. The function it
// returns gives the answers so far.
func (h *Host) Ping(addr string) func() []Echo {
	h.t.Helper()
	cmd := h.Command(need.Tool(h.t, "ping"), "-nD", "-i", "0.1", "-s", "16", "-w", "600", addr)
	out, err := cmd.StdoutPipe()
	if err != nil {
		h.t.Fatal(err)
	}
	h.Start(cmd)
	var mu sync.Mutex
	var echoes []Echo
	go func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if m := pingLine.FindStringSubmatch(lines.Text()); m != nil {
				at, _ := strconv.ParseFloat(m[1], 64)
				rtt, _ := time.ParseDuration(m[2] + "ms")
				mu.Lock()
				echoes = append(echoes, Echo{time.UnixMicro(int64(at * 1e6)).Add(-rtt), rtt})
				mu.Unlock()
			}
		}
	}()
	return func() []Echo {
		mu.Lock()
		defer mu.Unlock()
		return echoes
	}
}

// Upload is a TCP transfer that takes all it can get.
type Upload struct {
	conn *net.TCPConn
}

// Upload starts to send to an address of another host, with a congestion
// control such as "cubic", for ten minutes at most.
func (h *Host) Upload(to *Host, addr, congestion string) *Upload {
	h.t.Helper()
	var listener *net.TCPListener
	err := to.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp4", &net.TCPAddr{IP: net.ParseIP(addr)})
		return err
	})
	if err != nil {
		h.t.Fatal(err)
	}
	u := &Upload{}
	go func() {
		defer listener.Close()
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		_ = raw.Control(func(fd uintptr) {
			err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, congestion)
		})
		return err
	}}
	err = h.Do(func() error {
		conn, err := dialer.Dial("tcp4", listener.Addr().String())
		u.conn, _ = conn.(*net.TCPConn)
		return err
	})
	if err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(u.Stop)
	_ = u.conn.SetDeadline(time.Now().Add(10 * time.Minute))
	go func() {
		for data := make([]byte, 64<<10); err == nil; {
			_, err = u.conn.Write(data)
		}
	}()
	return u
}

// Stop ends the upload at once, dropping what is still unsent.
func (u *Upload) Stop() {
	_ = u.conn.SetLinger(0)
	_ = u.conn.Close()
}
