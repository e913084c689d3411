// Package launch opens a link in the person's browser, and tells whether the
// program itself was opened by a double click.
package launch

import (
	"os/exec"
	"time"
)

// start reports a command that fails at once. One that goes on is taken to have
// become the browser.
func start(cmd *exec.Cmd) error {
	if err := cmd.Start(); err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	select {
	case err := <-ended:
		return err
	case <-time.After(2 * time.Second):
		return nil
	}
}
