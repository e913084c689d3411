package desktop

import (
	"fmt"
	"path/filepath"
)

// launchd returns a launch agent.
func (s Session) launchd() Service {
	const label = "io.github.porch-backup.porch"
	var environment string
	if s.PorchHome != "" {
		environment = "  <key>EnvironmentVariables</key><dict><key>PORCH_HOME</key><string>" + escapeXML(s.PorchHome) + "</string></dict>\n"
	}
	file := filepath.Join(s.HomeDir, "Library", "LaunchAgents", label+".plist")
	// --log bounds the file, and StandardErrorPath adds the trace of a crash to it.
	log := filepath.Join(s.HomeDir, "Library", "Logs", "porch.log")
	return Service{
		Log:  log,
		File: file,
		Definition: fmt.Appendf(nil, `<?xml version="1.0" encoding="UTF-8"?>
<plist version="1.0"><dict>
  <key>Label</key><string>%s</string>
  <key>ProgramArguments</key><array><string>%s</string><string>run</string><string>--log</string><string>%s</string></array>
%s  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
  <key>ThrottleInterval</key><integer>60</integer>
  <key>Nice</key><integer>10</integer>
  <key>StandardErrorPath</key><string>%[3]s</string>
</dict></plist>
`, label, escapeXML(s.Program), escapeXML(log), environment),
		Start: [][]string{{"launchctl", "bootstrap", "gui/" + s.UID, file}},
		Stop:  [][]string{{"launchctl", "bootout", "gui/" + s.UID + "/" + label}},
		Hint:  "Give " + s.Program + " Full Disk Access in System Settings, or macOS hides photos and mail from it.",
	}
}
