package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/agent/repos"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/wire"
)

func restic(verb settings.Verb, args []string) error {
	var (
		request                                        repos.Request
		asJSON, list, revoke, certificate, newerConfig bool
	)
	gateway, rest, err := connect(verb, args, []string{"[NAME]"}, jsonFlag(&asJSON),
		settings.Bool("append_only", "the credential can add backups, but delete none", &request.AppendOnly),
		settings.Bool("incomplete", "the credential restores what is known while holders are missing; it is append-only", &request.Incomplete),
		settings.String("host", "name or address of the gateway to put in the URL, if not its LAN address", &request.Host),
		settings.Bool("list", "list the credentials instead, or only those of NAME", &list),
		settings.Bool("revoke", "end the credential whose ID is NAME, or all those of the repository NAME", &revoke),
		settings.Bool("certificate", "print only the certificate, for a front end or for Windows", &certificate),
		settings.Bool("newer_config", "serve the next of NAME's configs, where the trash gave back one from before a `restic migrate`", &newerConfig))
	if err != nil {
		return err
	}
	chosen := slices.DeleteFunc([]bool{list, revoke, certificate, newerConfig, request != repos.Request{}}, func(set bool) bool { return !set })
	if len(chosen) > 1 {
		return settings.Usagef("--list, --revoke, --certificate and --newer-config each stand alone; see porchd restic --help")
	}
	if len(rest) == 0 && !list && !certificate {
		return settings.Usagef("NAME is missing; see porchd restic --help")
	}
	if len(rest) > 0 {
		request.Repository = strings.TrimPrefix(rest[0], string(archive.ResticVault(""))) // as the status shows it
	}
	ctx := context.Background()
	switch {
	case list:
		return listCredentials(gateway, request.Repository, asJSON)
	case revoke:
		return revokeCredentials(gateway, request.Repository, asJSON)
	case certificate:
		pem, err := agent.CallResticCertificate.Do(ctx, gateway, wire.None{})
		fmt.Print(pem)
		return err
	case newerConfig:
		if _, err = agent.CallResticNewerConfig.Do(ctx, gateway, request.Repository); err == nil {
			fmt.Println("The older config is in the trash, and the next one is served.")
		}
		return err
	}
	return grantCredential(gateway, request, asJSON)
}

func grantCredential(gateway http.RoundTripper, request repos.Request, asJSON bool) error {
	if err := request.Check(); err != nil {
		return settings.Usagef("%w", err)
	}
	grant, err := agent.CallResticGrant.Do(context.Background(), gateway, request)
	if err != nil {
		return err
	}
	for _, warning := range grant.Warnings {
		fmt.Fprintln(os.Stderr, "porchd:", warning)
	}
	if asJSON {
		return printJSON(grant)
	}
	_, err = fmt.Print(grant.Shell())
	return err
}

func listCredentials(gateway http.RoundTripper, repository string, asJSON bool) error {
	all, err := agent.CallResticList.Do(context.Background(), gateway, wire.None{})
	all = slices.DeleteFunc(all, func(c repos.Credential) bool { return repository != "" && c.Repository != repository })
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(all)
	case len(all) == 0:
		fmt.Println("There are no credentials. `porchd restic NAME` makes one.")
		return nil
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tREPOSITORY\tACCESS\tMADE")
	for _, c := range all {
		access := "full"
		if c.Incomplete {
			access = "append-only, incomplete"
		} else if c.AppendOnly {
			access = "append-only"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", c.ID, c.Repository, access, time.Unix(c.Made, 0).Format("2006-01-02 15:04"))
	}
	return table.Flush()
}

func revokeCredentials(gateway http.RoundTripper, which string, asJSON bool) error {
	revoked, err := agent.CallResticRevoke.Do(context.Background(), gateway, which)
	if err == nil && asJSON {
		return printJSON(revoked)
	}
	for _, c := range revoked {
		fmt.Printf("Credential %s is revoked. The repository %s stays.\n", c.ID, c.Repository)
	}
	return err
}
