// Porchw is Porch's background service on Windows. It runs `porch run` from its
// own folder without a window, logs what that prints, and starts it again after
// a crash, which the Task Scheduler does not reliably do. Without arguments, as
// from a shortcut or a double click, it runs `porch app` instead.
//
// Link it with -H=windowsgui, or Windows gives it a console window.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/porch-backup/porch/internal/logfile"
)

// The pause before a restart doubles while porch keeps failing.
const (
	firstPause = time.Second
	maxPause   = time.Minute
)

func main() {
	home := flag.String("home", "", "the `FOLDER` of Porch's state, if it is not the usual one")
	logPath := flag.String("log", "", "the `FILE` to log to")
	flag.Parse()
	if *logPath == "" {
		if err := openPage(*home); err != nil {
			showFailure(err)
			os.Exit(1)
		}
		return
	}
	log := &logfile.Writer{Path: *logPath}
	if err := endChildrenOnExit(); err != nil {
		logf(log, "porch.exe may outlive this program: %v", err)
	}
	for pause := firstPause; ; pause = min(2*pause, maxPause) {
		started := time.Now()
		// Even exit code 0 is no reason to stay down: whoever kills a process chooses it.
		outcome := "exit status 0"
		if err := runPorch(*home, log); err != nil {
			outcome = err.Error()
		}
		if time.Since(started) > maxPause {
			pause = firstPause
		}
		logf(log, "porch.exe has ended (%s); it starts again in %s", outcome, pause)
		time.Sleep(pause)
	}
}

// openPage returns when `porch app` does, which may be at once or never.
func openPage(home string) error {
	cmd, err := porchCommand(home, "app")
	if err != nil {
		return err
	}
	said := new(lastWords)
	cmd.Stderr = said
	if err := cmd.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return fmt.Errorf("%w\n\n%s", err, said.text)
	}
	return nil
}

// lastWords keeps the latest write, which after a failure is the reason.
type lastWords struct{ text string }

func (w *lastWords) Write(p []byte) (int, error) {
	w.text = strings.ReplaceAll(string(p), "\x00", "")
	return len(p), nil
}

// showFailure is the only way to be heard without a console.
func showFailure(err error) {
	text := windows.StringToUTF16Ptr("Porch's page could not be opened: " + err.Error())
	_, _ = windows.MessageBox(0, text, windows.StringToUTF16Ptr("Porch"), windows.MB_ICONERROR)
}

func logf(log io.Writer, format string, args ...any) {
	fmt.Fprintf(log, "%s porchw: %s\n", time.Now().Format(time.DateTime), fmt.Sprintf(format, args...))
}

func porchCommand(home, command string) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(filepath.Join(filepath.Dir(self), "porch.exe"), command)
	if home != "" {
		cmd.Env = append(os.Environ(), "PORCH_HOME="+home)
	}
	// The child gets a hidden console, which the PowerShell of a notification shares.
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NO_WINDOW}
	cmd.WaitDelay = time.Second // what it started may outlive it, and keep its output open
	return cmd, nil
}

func runPorch(home string, log io.Writer) error {
	cmd, err := porchCommand(home, "run")
	if err != nil {
		return err
	}
	cmd.Stdout = log
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		return err
	}
	logf(log, "process %d started porch.exe as process %d", os.Getpid(), cmd.Process.Pid)
	if err := cmd.Wait(); !errors.Is(err, exec.ErrWaitDelay) {
		return err
	}
	return nil
}

// endChildrenOnExit has Windows end porch.exe with this process, which is the
// only one that ending the scheduled task kills. The job's handle stays open. The
// tray icon may leave the job, and takes with it any browser that it starts.
func endChildrenOnExit() error {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return err
	}
	// The call takes a bare address, so the value must not be on a stack that can move.
	jobLimits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE | windows.JOB_OBJECT_LIMIT_BREAKAWAY_OK
	_, err = windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation, uintptr(unsafe.Pointer(&jobLimits)), uint32(unsafe.Sizeof(jobLimits)))
	if err != nil {
		return err
	}
	return windows.AssignProcessToJobObject(job, windows.CurrentProcess())
}

var jobLimits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
