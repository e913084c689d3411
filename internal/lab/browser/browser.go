// Package browser drives one headless Chromium for all of a package's tests. It
// speaks the DevTools protocol over a pipe, which opens no port and ends the
// browser with the test process. The few calls that it needs would not repay
// compiling a full client library.
package browser

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"time"
)

// patience only has to be far longer than the slowest machine needs.
const patience = 3 * time.Minute

type params map[string]any

type message struct {
	ID      int             `json:"id"`
	Session string          `json:"sessionId"`
	Method  string          `json:"method"`
	Params  json.RawMessage `json:"params"`
	Result  json.RawMessage `json:"result"`
	Error   *struct{ Message string }
}

type chromium struct {
	cmd     *exec.Cmd
	profile string
	to      io.WriteCloser
	ended   chan struct{}
	output  bytes.Buffer // may be read once it has ended

	mu        sync.Mutex
	calls     map[int]chan message
	last      int
	listeners map[string]func(message) // by session
}

var shared struct {
	sync.Mutex
	*chromium
}

func running(program string) (c *chromium, err error) {
	shared.Lock()
	defer shared.Unlock()
	if shared.chromium == nil {
		shared.chromium, err = start(program)
	}
	return shared.chromium, err
}

// Close ends the browser, if one was started, and removes its files. lab.Main calls it.
func Close() {
	shared.Lock()
	defer shared.Unlock()
	if c := shared.chromium; c != nil {
		_ = c.to.Close()
		select {
		case <-c.ended:
		case <-time.After(10 * time.Second):
			_ = c.cmd.Process.Kill()
		}
		_ = os.RemoveAll(c.profile)
		shared.chromium = nil
	}
}

func start(program string) (*chromium, error) {
	profile, err := os.MkdirTemp("", "porch-browser")
	if err != nil {
		return nil, err
	}
	theirIn, to, inErr := os.Pipe()
	from, theirOut, outErr := os.Pipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	defer theirIn.Close()
	defer theirOut.Close()
	args := []string{
		"--headless", "--remote-debugging-pipe", "--user-data-dir=" + profile, "--no-first-run", "--no-startup-window", "--hide-scrollbars",
		"--disable-gpu", "--disable-quic", "--disable-sync", "--disable-background-networking", "--disable-component-update", "--disable-extensions",
		"--disable-dev-shm-usage", "--no-proxy-server", "--disable-features=MediaRouter,SpareRendererForSitePerProcess,WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,InitialWebUI,PreloadTopChromeWebUI",
		// Nothing but loopback can be reached, whatever the browser would like.
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // as root it does not start otherwise
	}
	c := &chromium{
		cmd: exec.Command(program, args...), profile: profile, to: to, ended: make(chan struct{}),
		calls: map[int]chan message{}, listeners: map[string]func(message){},
	}
	c.cmd.ExtraFiles, c.cmd.Stderr, c.cmd.WaitDelay = []*os.File{theirIn, theirOut}, &c.output, time.Second
	if err := c.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(c.ended)
		c.read(bufio.NewReader(from))
		_, _ = from.Close(), c.cmd.Wait() // a call says that it has ended
	}()
	return c, nil
}

func (c *chromium) read(from *bufio.Reader) {
	for {
		data, err := from.ReadBytes(0)
		var m message
		if err != nil || json.Unmarshal(data[:len(data)-1], &m) != nil {
			return
		}
		c.mu.Lock()
		answer, listener := c.calls[m.ID], c.listeners[m.Session]
		delete(c.calls, m.ID)
		c.mu.Unlock()
		if answer != nil {
			answer <- m
		} else if listener != nil {
			listener(m)
		}
	}
}

func (c *chromium) listen(session string, listener func(message)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listeners[session] = listener
}

// call decodes the answer into result, unless that is nil.
func (c *chromium) call(session, method string, arguments params, result any) error {
	answer := make(chan message, 1)
	c.mu.Lock()
	c.last++
	c.calls[c.last] = answer
	request := params{"id": c.last, "method": method}
	c.mu.Unlock()
	if arguments != nil {
		request["params"] = arguments
	}
	if session != "" {
		request["sessionId"] = session
	}
	data, err := json.Marshal(request)
	if err != nil {
		return err
	}
	_, _ = c.to.Write(append(data, 0)) // it fails only if the browser has ended
	select {
	case m := <-answer:
		if m.Error != nil {
			return fmt.Errorf("%s: %s", method, m.Error.Message)
		} else if result == nil {
			return nil
		}
		return json.Unmarshal(m.Result, result)
	case <-c.ended:
		return fmt.Errorf("%s: the browser has ended:\n%s", method, &c.output)
	case <-time.After(patience):
		return fmt.Errorf("%s: the browser does not answer", method)
	}
}
