package desktop

import (
	"fmt"
	"path/filepath"
	"strings"
)

// systemd returns a user unit.
func (s Session) systemd() Service {
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "%", "%%", "\n", `\n`).Replace
	var environment string
	if s.PorchHome != "" {
		environment = `Environment="PORCH_HOME=` + quote(s.PorchHome) + "\"\n"
	}
	systemctl := func(args ...string) []string { return append([]string{"systemctl", "--user"}, args...) }
	return Service{
		File: filepath.Join(s.ConfigDir, "systemd", "user", "porch.service"),
		Definition: fmt.Appendf(nil, `[Unit]
Description=Porch backups

[Service]
ExecStart="%s" run
%sRestart=on-failure
RestartSec=60
Nice=10
IOSchedulingPriority=7

[Install]
WantedBy=default.target
`, quote(s.Program), environment),
		Start: [][]string{systemctl("daemon-reload"), systemctl("enable", "porch.service"), systemctl("restart", "porch.service")},
		Stop:  [][]string{systemctl("disable", "--now", "porch.service")},
		Hint:  "It runs while you are logged in; `loginctl enable-linger` keeps it running when you are not.",
	}
}
