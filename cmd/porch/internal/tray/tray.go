// Package tray shows the state of the backups as an icon, on Windows and Linux.
//
// The icon is a process of its own, so that no fault of a desktop's can end the
// backups. Run starts it, writes a State to its standard input for each change, and
// reads an Action from its standard output for each click. It ends with that input.
package tray

import (
	"bufio"
	"context"
	"encoding/json"
	"os/exec"
	"time"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
)

// Command is the subcommand of `porch app` that calls Show.
const Command = "tray-icon"

// State is what the icon shows.
type State struct {
	Verdict   ops.Verdict `json:"verdict"`
	Scheduled bool        `json:"scheduled"`
	Paused    bool        `json:"paused"`
}

// Action is a choice from the icon's menu. The icon opens the page by itself.
type Action string

// The actions.
const (
	BackUp Action = "back-up"
	Pause  Action = "pause"
	Resume Action = "resume"
)

// Source is the process that the icon stands for.
type Source interface {
	// NextState waits until there may be something new to show, or ctx ends.
	NextState(ctx context.Context) State
	Do(Action)
}

// Run shows the icon until ctx ends or the icon fails. program is the path of porch.
func Run(ctx context.Context, program string, source Source) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, "app", Command)
	states, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	actions, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	cmd.Cancel = states.Close // so that it takes its icon away
	cmd.WaitDelay = 3 * time.Second
	cmd.SysProcAttr = detached()
	if err := cmd.Start(); err != nil {
		return err
	}
	heardAll := make(chan struct{})
	go func() {
		defer close(heardAll)
		defer cancel()
		for lines := bufio.NewScanner(actions); lines.Scan(); {
			source.Do(Action(lines.Text()))
		}
	}()
	var shown State
	for encoder := json.NewEncoder(states); ctx.Err() == nil; {
		if next := source.NextState(ctx); next != shown && encoder.Encode(next) == nil {
			shown = next
		}
	}
	err = cmd.Wait()
	<-heardAll
	return err
}
