//go:build linux || windows

package tray

import (
	"encoding/json"
	"fmt"
	"io"
	"runtime"

	"fyne.io/systray"
)

// Show is the icon's process, and must run on the main goroutine. open opens the page.
func Show(states io.Reader, actions io.Writer, open func()) error {
	decoder := json.NewDecoder(states)
	var state State
	if err := decoder.Decode(&state); err != nil {
		return err
	}
	if runtime.GOOS == "linux" {
		showIcon(state) // the library drops what is set while it connects to the bus
	}
	systray.SetOnTapped(func() { go open() })
	systray.Run(func() {
		m := newMenu(actions, open)
		for err := error(nil); err == nil; err = decoder.Decode(&state) {
			m.show(state)
		}
		systray.Quit()
	}, nil)
	return nil
}

type menu struct{ headline, backUp, pause, resume *systray.MenuItem }

func newMenu(actions io.Writer, open func()) menu {
	add := func(title string, do func()) *systray.MenuItem {
		item := systray.AddMenuItem(title, "")
		go func() {
			for range item.ClickedCh {
				do()
			}
		}()
		return item
	}
	send := func(action Action) func() { return func() { fmt.Fprintln(actions, action) } }
	m := menu{headline: systray.AddMenuItem("Porch", "")}
	m.headline.Disable()
	systray.AddSeparator()
	add("Open Porch", open)
	m.backUp = add("Back up now", send(BackUp))
	m.pause = add("Pause for an hour", send(Pause))
	m.resume = add("Resume", send(Resume))
	return m
}

func showIcon(state State) {
	systray.SetTitle("Porch")
	picture := drawIcon(state.Verdict.Level)
	if runtime.GOOS == "windows" {
		picture = wrapAsICO(picture)
	}
	systray.SetIcon(picture)
	systray.SetTooltip("Porch: " + state.Verdict.Headline)
}

func (m menu) show(state State) {
	showIcon(state)
	m.headline.SetTitle(state.Verdict.Headline)
	showIf(m.backUp, state.Scheduled)
	showIf(m.pause, state.Scheduled && !state.Paused)
	showIf(m.resume, state.Paused)
}

func showIf(item *systray.MenuItem, wanted bool) {
	if wanted {
		item.Show()
	} else {
		item.Hide()
	}
}
