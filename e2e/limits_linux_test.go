package e2e_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/cgroup"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/wan/peer"
)

// requestFlood makes more requests of a lab gateway than it allows, leaves those open
// that are not refused, and remembers how each kind was refused.
type requestFlood struct {
	t       *testing.T
	mu      sync.Mutex
	refused map[string]int
}

func (c *requestFlood) note(kind string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refused[kind]++
}

// await waits until so many of a kind have been refused.
func (c *requestFlood) await(kind string, least int) {
	lab.Eventually(c.t, func() error {
		c.mu.Lock()
		defer c.mu.Unlock()
		return lab.Unless(c.refused[kind] >= least, "only %d of %s were refused", c.refused[kind], kind)
	})
}

// connect opens connections from an address of their own, and sends each what
// start does. One counts as refused when the gateway closes it.
func (c *requestFlood) connect(kind, network, addr string, count int, start func(net.Conn)) {
	var dialer net.Dialer
	if network == "tcp" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}
	}
	for range count {
		conn, err := dialer.Dial(network, addr)
		if err != nil {
			c.t.Fatal(err)
		}
		c.t.Cleanup(func() { _ = conn.Close() })
		go func() {
			start(conn)
			_, _ = io.Copy(io.Discard, conn)
			c.note(kind)
		}()
	}
}

// stall makes requests whose bodies stop just short of their end.
func (c *requestFlood) stall(kind string, to http.RoundTripper, count int, method, path string, body []byte) {
	for range count {
		rest, feed := io.Pipe()
		c.t.Cleanup(func() { _ = feed.Close() })
		req, _ := wire.NewRequest(c.t.Context(), method, path, io.MultiReader(bytes.NewReader(body), rest))
		req.ContentLength = int64(len(body)) + 1
		go func() {
			if _, err := wire.Send(to, req); err != nil {
				c.note(kind)
			}
		}()
	}
}

// unfinishedHeader has as many fields as fit, since each costs more than its bytes.
func unfinishedHeader(size int) string {
	header := "GET / HTTP/1.1\r\n"
	for i := 0; len(header) < size; i++ {
		header += fmt.Sprintf("%x:\n", i)
	}
	return header
}

func (c *requestFlood) onTheLAN(router *lab.Home, device identity.Signer) {
	c.connect("LAN guests", "tcp", router.LAN, 150, func(conn net.Conn) {
		_, _ = io.WriteString(tls.Client(conn, &tls.Config{InsecureSkipVerify: true}), unfinishedHeader(4900))
	})
	c.await("LAN guests", 150-64)
	paired := router.DialLAN(c.t, device)
	c.stall("a device's messages", paired, 8, http.MethodPost, "/porch/v1/hold/report", make([]byte, 256<<10-1))
	c.await("a device's messages", 4)
	upload := fmt.Sprintf("/porch/v1/vaults/%x/%s", "greedy", archive.NameOf(archive.Data, nil))
	c.stall("a device's uploads", paired, 60, http.MethodPut, upload, make([]byte, 200_000))
	c.await("a device's uploads", 60-48)
}

func (c *requestFlood) onThePage(router *lab.Home) {
	link, _ := url.Parse(lab.Command(router, agent.CallLink, wire.None{}))
	post := func(path, body string) int {
		resp, err := http.Post("http://"+router.Web+path, "application/json", strings.NewReader(body))
		if err != nil {
			c.t.Fatal(err)
		}
		defer resp.Body.Close()
		return resp.StatusCode
	}
	c.connect("page guests", "tcp", router.Web, 150, func(conn net.Conn) { _, _ = io.WriteString(conn, unfinishedHeader(8000)) })
	c.await("page guests", 150-64)
	answers := []int{post("/api/v1/password", fmt.Sprintf(`{"link":%q,"password":"swordfish"}`, strings.TrimPrefix(link.Fragment, "link=")))}
	for range 6 {
		answers = append(answers, post("/api/v1/login", `{"password":"a guess"}`))
	}
	if got := fmt.Sprint(answers); got != "[200 401 401 401 401 401 429]" {
		c.t.Errorf("setting a password and guessing at it gives %s", got)
	}
}

func (c *requestFlood) onTheWAN(router *lab.Home, member *lab.StandIn) {
	for range 24 {
		c.stall("strangers", router.Reach(c.t, identity.NewSigner()), 8, http.MethodPost, string(peer.CallGreet), make([]byte, 64<<10-1))
	}
	c.await("strangers", 24*8-16)
	header, content := member.Block(2 << 20)
	most, _ := io.ReadAll(io.MultiReader(bytes.NewReader(header.Bytes()), io.LimitReader(content, 1<<20)))
	c.stall("a member's blocks", member, 4, http.MethodPut, "/peer/v1/blocks/"+header.ID().String(), most)
	c.await("a member's blocks", 3)
	for range 6 {
		twin := router.Reach(c.t, member.Signer)
		c.stall("a member's messages", twin, 3, http.MethodPost, string(peer.CallGreet), make([]byte, 256<<10-1))
		c.stall("a member's messages", twin, 12, http.MethodPost, string(peer.CallGreet), make([]byte, 10_000))
	}
	c.await("a member's messages", 6*15-24)
}

// mDNS, which needs a network of its own, has its test beside its others.
func TestAGatewayPushedPastEveryLimitRefusesAndGoesOnWorking(t *testing.T) {
	t.Parallel()
	group := cgroup.New(t, 64<<20)
	c := lab.NewCircle(t, lab.Spec{Homes: 3, Flags: []string{"--redundancy", "1/2"}})
	router := c.Host
	member, friend := lab.StandInFor(c.Homes[0], router), c.Homes[1].Setup("friend")
	laptop, greedy := router.Setup("laptop"), router.Pair("greedy")
	router.Stop()
	router.Prefix, router.Env = group.Prefix(), []string{"GOMEMLIMIT=28MiB"} // as on a router
	meter := cgroup.Watch(t, router.Start().Process.Pid(), false)
	router.Prefix = nil
	friend.Porch("backup", lab.Folder(t, 1, 1000), "--wait", "offsite").OK()

	many := &requestFlood{t: t, refused: map[string]int{}}
	many.onTheLAN(router, greedy.Signer)
	many.onTheWAN(router, member)
	many.onThePage(router)
	many.connect("commands", "unix", filepath.Join(router.StateDir, "porchd.sock"), 100, func(net.Conn) {})
	many.await("commands", 100-64)

	// The only other holder of the friend's blocks is the one that floods.
	ours, theirs := lab.Folder(t, 4, 2<<20), lab.Folder(t, 4, 2<<20)
	for _, backup := range []*lab.Process{laptop.Start("backup", ours, "--wait", "offsite"), friend.Start("backup", theirs, "--wait", "offsite")} {
		backup.Wait().OK()
	}
	laptop.Restores(ours)
	if _, err := agent.CallJoin.Do(t.Context(), router.Socket(), strings.Repeat("x", 20_000)); !errors.Is(err, wire.TooLarge) {
		t.Errorf("a long command gives %v", err)
	}
	t.Logf("anonymous memory reached %.1f MiB", float64(meter.Peak())/(1<<20))
	if router.Process.Ended() || meter.Peak() > 32<<20 {
		t.Error("that is more than a router has for Porch")
	}
}
