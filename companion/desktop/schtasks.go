package desktop

import (
	"fmt"
	"path/filepath"

	"golang.org/x/text/encoding/unicode"
)

// scheduledTask uses the Task Scheduler, since a Windows service would need the
// user's password and could not reach their desktop.
func (s Session) scheduledTask() (Service, error) {
	arguments := `--headless "` + s.Program + `" run`
	if s.PorchHome != "" {
		arguments = `--headless cmd.exe /d /c set "PORCH_HOME=` + s.PorchHome + `"&& "` + s.Program + `" run`
	}
	definition, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(fmt.Appendf(nil, `<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <Triggers><LogonTrigger><UserId>%s</UserId></LogonTrigger></Triggers>
  <Principals><Principal id="user"><UserId>%[1]s</UserId><LogonType>InteractiveToken</LogonType></Principal></Principals>
  <Settings>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <RestartOnFailure><Interval>PT1M</Interval><Count>255</Count></RestartOnFailure>
  </Settings>
  <Actions Context="user"><Exec><Command>conhost.exe</Command><Arguments>%s</Arguments></Exec></Actions>
</Task>
`, escapeXML(s.User), escapeXML(arguments)))
	file := filepath.Join(s.StateDir, "task.xml")
	return Service{
		File: file, Definition: definition,
		Start: [][]string{{"schtasks", "/Create", "/F", "/TN", "Porch", "/XML", file}, {"schtasks", "/Run", "/TN", "Porch"}},
		Stop:  [][]string{{"schtasks", "/End", "/TN", "Porch"}, {"schtasks", "/Delete", "/F", "/TN", "Porch"}},
	}, err
}
