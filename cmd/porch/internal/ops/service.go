package ops

import (
	"context"
	"time"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/desktop"
	"github.com/porch-backup/porch/internal/wake"
)

// A service manager reports success whether or not the program then runs, so
// InstallService looks for itself, for this long.
const serviceStartLimit = 15 * time.Second

// PollUntil reports whether done becomes true within limit.
func PollUntil(ctx context.Context, limit time.Duration, done func() bool) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for !done() {
		if !wake.Wait(ctx, 250*time.Millisecond) {
			return false
		}
	}
	return true
}

// ServiceFor returns the service of this user and state folder.
func ServiceFor(f companion.Folders) (desktop.Service, error) {
	session, err := desktop.ThisSession(f.State)
	if err != nil {
		return desktop.Service{}, err
	}
	return session.Service()
}

// InstallService reports whether the service was seen to run.
func InstallService(ctx context.Context, f companion.Folders) (service desktop.Service, running bool, err error) {
	service, err = ServiceFor(f)
	if err != nil {
		return service, false, err
	}
	if err := service.Install(ctx); err != nil {
		return service, false, err
	}
	return service, PollUntil(ctx, serviceStartLimit, f.IsRunning), nil
}

// WhereItLogs tells a person where to read why the service fails.
func WhereItLogs(service desktop.Service) string {
	if service.Log == "" {
		return "`journalctl --user -u porch` may say why"
	}
	return service.Log + " may say why"
}
