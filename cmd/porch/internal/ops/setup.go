package ops

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/porch-backup/porch/companion"
	"github.com/porch-backup/porch/companion/phrase"
	"github.com/porch-backup/porch/companion/schedule"
	"github.com/porch-backup/porch/companion/snapshot"
	"github.com/porch-backup/porch/internal/atomicfile"
	"github.com/porch-backup/porch/internal/knownfolder"
)

// IsWord reports whether typed is word n of a phrase, counted from 1.
func IsWord(words []string, n int, typed string) bool {
	return slices.Equal(phrase.Words(typed), words[n-1:n])
}

// PlanOrDefault returns the plan, or for a computer that has none, one without
// folders. A second setup keeps the rules of the first, or its backup would forget snapshots.
func PlanOrDefault(f companion.Folders) schedule.Plan {
	plan, _ := f.Plan()
	if plan.Every == 0 {
		plan = schedule.Default()
		plan.DefaultExcludes = true
	}
	return plan
}

// KeepsAllNote is what to say when PlanForVault keeps everything.
const KeepsAllNote = "this backup does not say how long its snapshots were to be kept, so all are kept until you choose"

// PlanForVault is PlanOrDefault for a vault that may have snapshots already. The
// default rules would thin those, so it keeps all if there is no other word.
func PlanForVault(ctx context.Context, d *companion.Device) (plan schedule.Plan, keepsAll bool, err error) {
	d.RecoverPlan(ctx)
	if plan, _ = d.Plan(); plan.Every > 0 {
		return plan, false, nil
	}
	plan = PlanOrDefault(d.Folders)
	remote, err := AskGateway(ctx, d, Remote{})
	keepsAll = remote.Snapshots > 0 || remote.Incomplete
	if keepsAll {
		plan.Keep = snapshot.Policy{}
	}
	return plan, keepsAll, err
}

// SetChosenPlan stores a plan whose folders a person has just chosen, which ends
// the warnings about folders that have moved.
func SetChosenPlan(f companion.Folders, plan schedule.Plan) (schedule.Plan, error) {
	plan, err := f.SetPlan(plan)
	if err == nil {
		_ = knownfolder.Tracker{StateDir: f.State}.Accept() // at worst a warning is given that was not needed
	}
	return plan, err
}

// SheetState is what a computer knows about the ticket on its home's recovery sheet.
type SheetState string

// The states. The values are stored.
const (
	SheetUnknown   SheetState = ""
	SheetLacking   SheetState = "lacks a ticket"
	SheetReminded  SheetState = "lacks a ticket, and has been reminded"
	SheetHasTicket SheetState = "has a ticket"
)

const sheetFile = "sheet-state"

// ReadSheetState takes a missing record for SheetUnknown.
func ReadSheetState(f companion.Folders) SheetState {
	text, _ := os.ReadFile(filepath.Join(f.State, sheetFile))
	return SheetState(strings.TrimSpace(string(text)))
}

// Lacks reports whether the sheet is known to have no ticket.
func (s SheetState) Lacks() bool { return s == SheetLacking || s == SheetReminded }

// Save records the state.
func (s SheetState) Save(f companion.Folders) error {
	return atomicfile.Write(filepath.Join(f.State, sheetFile), []byte(s+"\n"))
}

// NoteSheet records the ticket, or none, that a new sheet was given.
func NoteSheet(f companion.Folders, ticket string) {
	state := SheetHasTicket
	if ticket == "" {
		state = SheetLacking
	}
	_ = state.Save(f) // at worst the page reminds without need
}

// Ticket returns one that leads to the gateway's circle, or "" if none can be had.
func Ticket(ctx context.Context, d *companion.Device) string {
	status, _ := d.Gateway.Status(ctx)
	return status.Circle
}
