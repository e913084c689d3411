package browser

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/need"
)

// Tab is a page with storage of its own, as on another phone. Its test fails if
// a script throws, opens an alert, or breaks the content security policy.
type Tab struct {
	t     testing.TB
	ctx   context.Context
	input Input

	mu     sync.Mutex
	faults []string
}

// Open opens a URL on loopback, at the width of a desktop.
func Open(t testing.TB, url string) *Tab {
	t.Helper()
	need.Time(t)
	browser, err := running(need.Tool(t, "chromium"))
	if err != nil {
		t.Fatal(err)
	}
	tab := &Tab{t: t}
	var closeTab context.CancelFunc
	tab.ctx, closeTab = chromedp.NewContext(browser, chromedp.WithNewBrowserContext(), chromedp.WithListener(tab.onEvent))
	t.Cleanup(func() {
		closeTab()
		for _, fault := range tab.faultsSoFar() {
			t.Errorf("in the browser: %.600s", fault)
		}
	})
	if err := runFirst(tab.ctx, closeTab); err != nil {
		t.Fatal(err)
	}
	call(tab, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	tab.Resize(Desktop)
	tab.Go(url)
	return tab
}

// onEvent runs on the goroutine that reads the tab's messages, so it may not wait for one.
func (tab *Tab) onEvent(event any) {
	switch event := event.(type) {
	case *page.EventJavascriptDialogOpening:
		tab.addFault("a script opened a dialog: " + event.Message)
		go func() {
			_, _ = chromedp.Call(tab.ctx, page.HandleJavaScriptDialog, page.HandleJavaScriptDialogParams{}) // the test fails anyway
		}()
	case *runtime.EventExceptionThrown:
		thrown := chromedp.ExceptionError{ExceptionDetails: event.ExceptionDetails}
		tab.addFault(thrown.Error())
	case *log.EventEntryAdded:
		if event.Entry.Source == log.EntrySourceSecurity {
			tab.addFault(event.Entry.Text)
		}
	}
}

func (tab *Tab) addFault(fault string) {
	tab.mu.Lock()
	defer tab.mu.Unlock()
	tab.faults = append(tab.faults, fault)
}

func (tab *Tab) faultsSoFar() []string {
	tab.mu.Lock()
	defer tab.mu.Unlock()
	return slices.Clone(tab.faults)
}

func run[T any](tab *Tab, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(tab.ctx, lab.Patience)
	defer cancel()
	return chromedp.Run(ctx, action)
}

// do runs an action, and ends the test if it fails.
func (tab *Tab) do(action chromedp.Action[chromedp.Void]) {
	tab.t.Helper()
	if _, err := run(tab, action); err != nil {
		tab.t.Fatal(err)
	}
}

// call sends a DevTools command, and ends the test if it fails.
func call[Params, Result any](tab *Tab, command cdp.Command[Params, Result], params Params) Result {
	tab.t.Helper()
	result, err := run(tab, func(ctx context.Context, target *chromedp.Target) (Result, error) {
		return cdp.Call(ctx, target, command, params)
	})
	if err != nil {
		tab.t.Fatalf("%s: %v", command.Method, err)
	}
	return result
}

// Go opens another URL. It waits for no load event, since a URL that differs only
// in its fragment causes none.
func (tab *Tab) Go(url string) {
	tab.t.Helper()
	result := call(tab, page.Navigate, page.NavigateParams{URL: url})
	if result.ErrorText != "" {
		tab.t.Fatalf("opening %s: %s", url, result.ErrorText)
	}
}

func evaluate[T any](tab *Tab, script string) (T, error) {
	return run(tab, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
}

// Eval returns the value of a script, waiting for it if it is a promise.
func Eval[T any](tab *Tab, script string) T {
	tab.t.Helper()
	value, err := evaluate[T](tab, script)
	if err != nil {
		tab.t.Fatalf("%s: %v", script, err)
	}
	return value
}

// Until waits until a script's value is true. It polls from outside the page, so
// that it outlasts a reload.
func (tab *Tab) Until(script string) {
	tab.t.Helper()
	for deadline := time.Now().Add(lab.Patience); ; time.Sleep(50 * time.Millisecond) {
		holds, err := evaluate[bool](tab, "Boolean("+script+")")
		if holds {
			return
		}
		if len(tab.faultsSoFar()) > 0 || time.Now().After(deadline) {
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

// Press presses Enter, Tab or Escape.
func (tab *Tab) Press(key string) {
	tab.t.Helper()
	code, ok := map[string]string{"Enter": kb.Enter, "Tab": kb.Tab, "Escape": kb.Escape}[key]
	if !ok {
		tab.t.Fatalf("Press does not know the key %q", key)
	}
	tab.do(chromedp.KeyEvent(code))
}
