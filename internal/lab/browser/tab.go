package browser

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/porch-backup/porch/internal/lab/need"
)

// Tab is a page with storage of its own, as on another phone. Its test fails if
// a script throws, opens an alert, or breaks the content security policy.
type Tab struct {
	t       testing.TB
	browser *chromium
	session string

	mu     sync.Mutex
	faults []string
}

// Open opens a URL on loopback, at the width of a desktop.
func Open(t testing.TB, url string) *Tab {
	t.Helper()
	need.Time(t)
	c, err := running(need.Tool(t, "chromium"))
	if err != nil {
		t.Fatal(err)
	}
	tab := &Tab{t: t, browser: c}
	var made struct{ BrowserContextID, TargetID, SessionID string }
	tab.call("Target.createBrowserContext", nil, &made)
	tab.call("Target.createTarget", params{"url": "about:blank", "browserContextId": made.BrowserContextID}, &made)
	tab.call("Target.attachToTarget", params{"targetId": made.TargetID, "flatten": true}, &made)
	tab.session = made.SessionID
	c.listen(tab.session, tab.notice)
	t.Cleanup(func() {
		_ = c.call("", "Target.disposeBrowserContext", params{"browserContextId": made.BrowserContextID}, nil) // Close ends what is left
		tab.mu.Lock()
		defer tab.mu.Unlock()
		for _, fault := range tab.faults {
			t.Errorf("in the browser: %s", fault)
		}
	})
	for _, domain := range []string{"Page", "Runtime", "Log"} {
		tab.call(domain+".enable", nil, nil)
	}
	tab.call("Emulation.setFocusEmulationEnabled", params{"enabled": true}, nil)
	tab.Resize(Desktop)
	tab.Go(url)
	return tab
}

func (tab *Tab) notice(m message) {
	if m.Method == "Page.javascriptDialogOpening" {
		go func() { _ = tab.browser.call(tab.session, "Page.handleJavaScriptDialog", params{"accept": false}, nil) }()
	} else if m.Method != "Runtime.exceptionThrown" && (m.Method != "Log.entryAdded" || !strings.Contains(string(m.Params), `"source":"security"`)) {
		return
	}
	tab.mu.Lock()
	defer tab.mu.Unlock()
	tab.faults = append(tab.faults, fmt.Sprintf("%s %.600s", m.Method, m.Params))
}

func (tab *Tab) call(method string, arguments params, result any) {
	tab.t.Helper()
	if err := tab.browser.call(tab.session, method, arguments, result); err != nil {
		tab.t.Fatal(err)
	}
}

// Go opens another URL.
func (tab *Tab) Go(url string) {
	tab.t.Helper()
	var answer struct{ ErrorText string }
	if tab.call("Page.navigate", params{"url": url}, &answer); answer.ErrorText != "" {
		tab.t.Fatalf("opening %s: %s", url, answer.ErrorText)
	}
}

func (tab *Tab) eval(script string, value any) error {
	var answer struct {
		Result           struct{ Value json.RawMessage }
		ExceptionDetails *struct{ Exception struct{ Description string } }
	}
	err := tab.browser.call(tab.session, "Runtime.evaluate", params{"expression": script, "returnByValue": true, "awaitPromise": true}, &answer)
	switch {
	case err != nil:
		return err
	case answer.ExceptionDetails != nil:
		return errors.New(answer.ExceptionDetails.Exception.Description)
	case answer.Result.Value == nil:
		return errors.New("the script's value is undefined")
	}
	return json.Unmarshal(answer.Result.Value, value)
}

// Eval returns the value of a script, waiting for it if it is a promise.
func Eval[T any](tab *Tab, script string) (value T) {
	tab.t.Helper()
	if err := tab.eval(script, &value); err != nil {
		tab.t.Fatalf("%s: %v", script, err)
	}
	return value
}

// Until waits until a script's value is true.
func (tab *Tab) Until(script string) {
	tab.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		var holds bool
		err := tab.eval("Boolean("+script+")", &holds)
		tab.mu.Lock()
		broken := len(tab.faults) > 0
		tab.mu.Unlock()
		if holds {
			return
		} else if broken || time.Now().After(deadline) {
			tab.t.Fatalf("gave up waiting for %s (%v); the page says:\n%s", script, err, tab.Text("body"))
		}
	}
}

func quote(text string) string {
	quoted, _ := json.Marshal(text) // a string cannot fail
	return string(quoted)
}

func textOf(selector string) string {
	return `(document.querySelector(` + quote(selector) + `)?.innerText ?? '').replace(/\s+/g, ' ').trim()`
}

// Text returns what an element shows, with all white space as single spaces.
func (tab *Tab) Text(selector string) string {
	tab.t.Helper()
	return Eval[string](tab, textOf(selector))
}

// Await waits until an element shows each of the texts.
func (tab *Tab) Await(selector string, texts ...string) {
	tab.t.Helper()
	for _, text := range texts {
		tab.Until(textOf(selector) + ".includes(" + quote(text) + ")")
	}
}

// Click waits for the button or link with a name, in the open dialog if there
// is one, and presses it from the keyboard.
func (tab *Tab) Click(name string) {
	tab.t.Helper()
	tab.focus(`[...(document.querySelector('dialog[open]') ?? document).querySelectorAll('button:not([aria-disabled]), a')]` +
		`.find((e) => (e.getAttribute('aria-label') ?? e.innerText.trim()) === ` + quote(name) + `)`)
	tab.Press("Enter")
}

// Fill waits for a field, and types text in place of what it has.
func (tab *Tab) Fill(selector, text string) {
	tab.t.Helper()
	tab.focus(`document.querySelector(` + quote(selector) + `)`)
	tab.Until(`(document.activeElement.select(), true)`)
	tab.call("Input.insertText", params{"text": text}, nil)
}

func (tab *Tab) focus(element string) {
	tab.t.Helper()
	tab.Until(`((e) => e && (e.focus(), e === document.activeElement))(` + element + `)`)
}

// Press presses Enter, Tab or Escape.
func (tab *Tab) Press(key string) {
	tab.t.Helper()
	event := params{"type": "keyDown", "key": key, "code": key, "windowsVirtualKeyCode": map[string]int{"Tab": 9, "Enter": 13, "Escape": 27}[key]}
	if key == "Enter" {
		event["text"] = "\r"
	}
	tab.call("Input.dispatchKeyEvent", event, nil)
	event["type"] = "keyUp"
	tab.call("Input.dispatchKeyEvent", event, nil)
}
