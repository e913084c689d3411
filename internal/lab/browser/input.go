package browser

import (
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
)

// Input is how Click, Fill and Toggle get to a control.
type Input uint8

// The inputs.
const (
	Direct   Input = iota // a script gives it the focus, which is quickest
	Keyboard              // the Tab key is pressed until it has the focus
	Mouse                 // the middle of it is clicked, whatever lies there
)

// Use sets the input from here on.
func (tab *Tab) Use(input Input) { tab.input = input }

// maxTabs is more than any page under test has controls.
const maxTabs = 300

// reach waits for an element, and gives it the focus. A Mouse has clicked it as well.
func (tab *Tab) reach(element string) {
	tab.t.Helper()
	switch tab.input {
	case Direct:
		tab.Until(`((e) => e && (e.focus(), e === document.activeElement))(` + element + `)`)
	case Keyboard:
		tab.Until(element)
		for presses := 0; !Eval[bool](tab, `document.activeElement === (`+element+`)`); presses++ {
			if presses == maxTabs {
				tab.t.Fatalf("the Tab key does not lead to %s", element)
			}
			tab.Press("Tab")
		}
	case Mouse:
		tab.clickOn(element)
	}
}

// clickOn tries again if the page moved under the pointer, so that the click hit nothing.
func (tab *Tab) clickOn(element string) {
	tab.t.Helper()
	const attempts = 20
	for range attempts {
		tab.Until(`((e) => {
			if (!e) return false;
			e.scrollIntoView({ block: 'center' });
			const box = e.getBoundingClientRect();
			window.aim = { x: box.x + box.width / 2, y: box.y + box.height / 2, hit: false };
			addEventListener('click', (event) => {
				aim.hit = e.contains(event.target);
				if (!aim.hit) event.preventDefault(), event.stopPropagation();
			}, { capture: true, once: true });
			return true;
		})(` + element + `)`)
		aim := Eval[struct{ X, Y float64 }](tab, `aim`)
		tab.do(chromedp.MouseClickXY(aim.X, aim.Y))
		if Eval[bool](tab, `aim.hit`) {
			return
		}
	}
	tab.t.Fatalf("something covers %s", element)
}

// Toggle waits for the checkbox, radio button or summary whose label begins with a text, and presses it.
func (tab *Tab) Toggle(label string) {
	tab.t.Helper()
	tab.reach(`[...` + scope + `.querySelectorAll('label > input, summary')]` +
		`.find((e) => (e.closest('label') ?? e).innerText.trim().startsWith(` + quote(label) + `))`)
	if tab.input != Mouse {
		tab.do(chromedp.KeyEvent(" "))
	}
}

// Fill waits for a field, and types text in place of what it has.
func (tab *Tab) Fill(selector, text string) {
	tab.t.Helper()
	tab.reach(`document.querySelector(` + quote(selector) + `)`)
	tab.Until(`(document.activeElement.select(), true)`)
	call(tab, input.InsertText, input.InsertTextParams{Text: text})
}

// Click waits for the button or link with a name, and presses it.
func (tab *Tab) Click(name string) {
	tab.t.Helper()
	tab.reach(`[...` + scope + `.querySelectorAll('button:not([aria-disabled]), a')]` +
		`.find((e) => (e.getAttribute('aria-label') ?? e.innerText.trim()) === ` + quote(name) + `)`)
	if tab.input != Mouse {
		tab.Press("Enter")
	}
}

// scope is the open dialog, if there is one.
const scope = `(document.querySelector('dialog[open]') ?? document)`
