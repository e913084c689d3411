package agent

import (
	"context"
	"net/http"

	"github.com/porch-backup/porch/agent/repos"
	"github.com/porch-backup/porch/agent/vaults"
	"github.com/porch-backup/porch/internal/wire"
)

// The control socket's calls for restic repositories.
const (
	CallResticGrant       wire.Call[repos.Request, repos.Grant]    = "/restic/grant"
	CallResticList        wire.Call[wire.None, []repos.Credential] = "/restic/list"
	CallResticRevoke      wire.Call[string, []repos.Credential]    = "/restic/revoke"
	CallResticCertificate wire.Call[wire.None, string]             = "/restic/certificate"
	CallResticNewerConfig wire.Call[string, wire.None]             = "/restic/newer-config"
)

func (a *Agent) openRepos() (err error) {
	a.repos, err = repos.Open(repos.Config{
		StateDir: a.cfg.StateDir, Gateway: a.signer, Log: a.log,
		Claimed: func() bool { return a.household.Claim() != nil },
		Address: func() string { return a.lan.Address() },
		Use: func(ctx context.Context, do func(context.Context, *vaults.Vaults) error) error {
			return a.useSession(ctx, func(ctx context.Context, s *session) error { return do(ctx, s.vaults) })
		},
	})
	return err
}

func (a *Agent) routeRestic(mux *http.ServeMux) {
	command(mux, CallResticGrant, a.repos.Grant)
	command(mux, CallResticList, func(context.Context, wire.None) ([]repos.Credential, error) { return a.repos.Credentials(), nil })
	command(mux, CallResticRevoke, func(_ context.Context, which string) ([]repos.Credential, error) { return a.repos.Revoke(which) })
	command(mux, CallResticCertificate, func(context.Context, wire.None) (string, error) { return a.repos.Certificate(), nil })
	action(mux, CallResticNewerConfig, a.repos.UseNewerConfig)
}
