package desktop

import (
	"encoding/xml"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/text/encoding/unicode"

	"github.com/porch-backup/porch/companion/textfile"
)

const (
	// windowlessProgram lies beside porch.exe. See cmd/porchw.
	windowlessProgram = "porchw.exe"
	// sharedTaskName is what version 0.1.0 called the task of every user.
	sharedTaskName = "Porch"
)

// The time trigger starts the task again within minutes of any end, whatever the
// exit code. While the task runs, IgnoreNew makes that trigger do nothing.
const taskDefinition = `<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><URI>\%[1]s</URI><Description>Porch backups</Description></RegistrationInfo>
  <Triggers>
    <LogonTrigger><UserId>%[2]s</UserId></LogonTrigger>
    <TimeTrigger><Repetition><Interval>PT5M</Interval></Repetition><StartBoundary>2020-01-01T00:00:00</StartBoundary></TimeTrigger>
  </Triggers>
  <Principals><Principal id="user"><UserId>%[2]s</UserId><LogonType>InteractiveToken</LogonType></Principal></Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <RestartOnFailure><Interval>PT1M</Interval><Count>255</Count></RestartOnFailure>
  </Settings>
  <Actions Context="user"><Exec><Command>%[3]s</Command><Arguments>%[4]s</Arguments></Exec></Actions>
</Task>
`

// scheduledTask uses the Task Scheduler, since a Windows service would need the
// user's password and could not reach their desktop.
func (s Session) scheduledTask() (Service, error) {
	name := taskName(s.User)
	file := filepath.Join(s.StateDir, "task.xml")
	log := filepath.Join(s.StateDir, "porch.log")
	action := s.taskAction(log)
	text := fmt.Appendf(nil, taskDefinition, escapeXML(name), escapeXML(s.User), escapeXML(action.command), escapeXML(action.arguments))
	definition, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)
	service := Service{
		File:       file,
		Definition: definition,
		Start:      [][]string{{"schtasks", "/Create", "/F", "/TN", name, "/XML", file}, {"schtasks", "/Run", "/TN", name}},
		Stop:       removeTask(name),
		Hint:       action.hint,
		Log:        log,
	}
	// Another version installed it, or the user or the computer has been renamed.
	if installed := installedTaskName(file); installed != "" && installed != name {
		service.Stop = append(service.Stop, removeTask(installed)...)
	}
	return service, err
}

func removeTask(name string) [][]string {
	return [][]string{{"schtasks", "/End", "/TN", name}, {"schtasks", "/Delete", "/F", "/TN", name}}
}

// taskName differs between users, because all of a computer's tasks are in one list.
func taskName(user string) string {
	return "Porch (" + strings.Map(func(c rune) rune {
		if strings.ContainsRune(`<>:"/\|?*`, c) {
			return '+' // which no account's name may have
		}
		return c
	}, user) + ")"
}

// installedTaskName returns the name of the task that was made from a
// definition file, or "" if there is no such file.
func installedTaskName(file string) string {
	data, err := os.ReadFile(file)
	if err != nil {
		return ""
	}
	text, _ := textfile.Decode(data)
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	var task struct {
		URI string `xml:"RegistrationInfo>URI"`
	}
	if decoder.Decode(&task) != nil {
		return ""
	}
	if task.URI == "" {
		return sharedTaskName
	}
	return strings.TrimPrefix(task.URI, `\`)
}

// taskAction is the command line of a task.
type taskAction struct{ command, arguments, hint string }

func (s Session) taskAction(log string) taskAction {
	logArguments := "--log " + quoteWindows(log)
	windowless := filepath.Join(filepath.Dir(s.Program), windowlessProgram)
	if _, err := os.Stat(windowless); err == nil {
		action := taskAction{command: quoteWindows(windowless), arguments: logArguments}
		if s.PorchHome != "" {
			action.arguments += " --home " + quoteWindows(s.PorchHome)
		}
		return action
	}
	// Somebody copied porch.exe alone, or built it with `go install`.
	line := quoteWindows(s.Program) + " run " + logArguments
	if s.PorchHome != "" {
		line = `cmd.exe /d /c set "PORCH_HOME=` + s.PorchHome + `"&& ` + line
	}
	return taskAction{
		command:   "conhost.exe",
		arguments: "--headless " + line,
		hint: "There is no " + windowless + ", so the service hides its window in a way that security software may block.\n" +
			"Put that file there from Porch's download, and run `porch service install` again.",
	}
}

// quoteWindows makes a path one argument. A backslash before the closing quote
// would escape it, as in "D:\".
func quoteWindows(path string) string {
	if strings.HasSuffix(path, `\`) {
		path += `\`
	}
	return `"` + path + `"`
}
