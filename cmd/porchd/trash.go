package main

import (
	"context"
	"fmt"
	"time"

	"github.com/porch-backup/porch/agent"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/settings"
	"github.com/porch-backup/porch/internal/units"
)

func emptyTrash(verb settings.Verb, args []string) error {
	var (
		olderThan units.Duration
		asJSON    bool
	)
	gateway, rest, err := connect(verb, args, []string{"[NAME]"}, jsonFlag(&asJSON),
		settings.Var("older_than", "only what has been in the trash for so much running time, such as 2d", &olderThan))
	if err != nil {
		return err
	}
	request := agent.EmptyTrash{OlderThan: time.Duration(olderThan)}
	if len(rest) > 0 {
		if rest[0] == "" { // an unset variable in a script must not mean all of them
			return settings.Usagef("the name is empty; leave it out to empty the whole trash")
		}
		request.Vault = archive.Vault(rest[0])
	}
	gone, err := agent.CallEmptyTrash.Do(context.Background(), gateway, request)
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(gone)
	case gone.Archives == 0:
		fmt.Println("The trash has nothing to delete.")
	default:
		fmt.Printf("Deleted %d archives for good, %s in all. Other homes empty their own trash in their own time.\n", gone.Archives, units.Size(gone.Bytes))
	}
	return nil
}
