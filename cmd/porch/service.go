package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/porch-backup/porch/cmd/porch/internal/ops"
	"github.com/porch-backup/porch/cmd/porch/internal/ui"
	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/desktop"
)

func (a *app) serviceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "service install|uninstall",
		Short:   "Have 'porch run' start at every login",
		Long:    "Installs 'porch run' for this user: as a systemd user unit on Linux, a launch\nagent on macOS, or a scheduled task on Windows.",
		Example: "  porch service install",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return usagef("say install or uninstall") },
	}
	cmd.AddCommand(&cobra.Command{
		Use: "install", Short: "Start the service now and at every login", Args: cobra.NoArgs,
		RunE: a.onDevice(func(ctx context.Context, d *companion.Device, _ []string) error {
			_, _, err := a.installService(ctx, d.Folders)
			return err
		}),
	}, &cobra.Command{
		Use: "uninstall", Short: "Stop and remove the service; backups and settings stay", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			f, err := a.folders()
			if err != nil {
				return err
			}
			service, err := ops.ServiceFor(f)
			if err != nil {
				return err
			}
			existed, err := service.Uninstall(cmd.Context())
			if err != nil {
				return err
			}
			return result(a, serviceResult{File: service.File}, func() {
				if existed {
					a.printf("The service is removed.")
				} else {
					a.printf("No service was installed.")
				}
			})
		},
	})
	return cmd
}

type serviceResult struct {
	Installed bool   `json:"installed"`
	File      string `json:"file"`
	Running   bool   `json:"running"`
	Log       string `json:"log,omitempty"`
}

// installService reports whether the service was seen to run, and says so if not.
func (a *app) installService(ctx context.Context, f companion.Folders) (service desktop.Service, running bool, err error) {
	ui.StopSchedule(ctx, f)
	service, running, err = ops.InstallService(ctx, f)
	if err != nil {
		return service, false, err
	}
	err = result(a, serviceResult{Installed: true, File: service.File, Running: running, Log: service.Log}, func() {
		a.printf("%s", strings.TrimSpace("The service is installed ("+service.File+").\n"+service.Hint))
		if running && service.Log != "" {
			a.printf("It logs to %s.", service.Log)
		}
	})
	if !running {
		a.note("the service has NOT started; " + ops.WhereItLogs(service))
	}
	return service, running, err
}
