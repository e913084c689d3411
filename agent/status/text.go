package status

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
)

// Label returns what a page calls a home.
func (h Home) Label() string { return cmp.Or(h.Name, fmt.Sprint("Home ", h.ID)) }

// Title returns what to call a home.
func (h Home) Title() string {
	if h.Name == "" {
		return fmt.Sprintf("home %d", h.ID)
	}
	return fmt.Sprintf("home %d (%s)", h.ID, h.Name)
}

// diskIsRead reports whether the sums come from the disk. A full or stalled disk is
// not ready, but the gateway still has its sums in memory.
func (s Status) diskIsRead() bool { return s.Buffer.Ready || s.Buffer.Used > 0 }

// Print writes the status for a person.
func (s Status) Print(w io.Writer) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(t, s.Summary)
	for _, problem := range s.Problems {
		fmt.Fprintln(t, "!", problem)
	}
	if s.Gateway.Home == nil && s.Buffer.Ready {
		fmt.Fprintln(t, "! to pair a computer, get a code with `porchd pair`")
	}
	fmt.Fprintf(t, "\nGateway\t%s, for devices at %s\n", s.Gateway.Key, s.Gateway.LAN)
	if s.Gateway.Page != "" {
		fmt.Fprintf(t, "Page\t%s; `porchd link` sets its password\n", s.Gateway.Page)
	}
	fmt.Fprintf(t, "Circle\t%s\n", s.circleLine())
	if p := s.Protection; p.N > 0 {
		fmt.Fprintf(t, "Redundancy\tany %d of %d blocks rebuild an archive\n", p.K, p.N)
	}
	s.printConfirmation(t)
	for _, rule := range s.Fleet.Rules {
		fmt.Fprintf(t, "Policy\tthe circle's operator sets %s to %q\n", rule.Option, strings.Join(rule.Values, ", "))
	}
	if s.diskIsRead() {
		fmt.Fprintf(t, "Buffer\t%s of %s used, of which %s is cache\n", units.Size(s.Buffer.Used), units.Size(s.Buffer.Size), units.Size(s.Buffer.Cached))
		if b := s.Buffer; b.Cached > 0 {
			fmt.Fprintf(t, "Cache\t%s hot, %s warm, and %s cold, which goes first\n", units.Size(b.Hot), units.Size(b.Warm), units.Size(b.Cold))
		}
		fmt.Fprintf(t, "Holding\t%s on the gateway and %s on computers, of %s offered\n",
			units.Size(s.Held.OnGatewayBytes), units.Size(s.Held.OnDevicesBytes), units.Size(s.Held.OfferBytes))
	} else {
		fmt.Fprintln(t, "Buffer\tthe backups and blocks are not known until the disk is ready")
	}
	if s.Held.MissingBlocks > 0 {
		fmt.Fprintf(t, "Repair\t%d blocks are missing here\n", s.Held.MissingBlocks)
	}
	s.printLine(t)
	if len(s.Vaults) > 0 {
		fmt.Fprintln(t, "\nDEVICE\tLAST BACKUP\tSIZE\tSTAGE\tNOT YET SAFE\tIN THE TRASH\tHOLDS\tRESTORE PROVED")
	}
	for _, v := range s.Vaults {
		if !s.diskIsRead() {
			fmt.Fprintf(t, "%s\t?\t?\t?\t?\t?\t?\t?\n", v.Name)
			continue
		}
		last := "never"
		stage := "-"
		proved := "never"
		if v.LastRestore != 0 {
			proved = time.Unix(v.LastRestore, 0).Format(time.DateOnly)
		}
		if v.LastSnapshot != 0 {
			last = v.Last().Format("2006-01-02 15:04")
		}
		if v.Archives > 0 {
			stage = v.Stage.String()
		}
		fmt.Fprintf(t, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n", v.Name, last, units.Size(v.Stages.Total()), stage,
			units.Size(v.Stages.Total()-v.Stages.AtLeast(archive.Safe)), units.Size(v.TrashBytes), units.Size(v.HeldBytes), proved)
	}
	if len(s.Circle.Members) > 0 {
		fmt.Fprintln(t, "\nHOME\tSTATE\tHOLDS FOR US\tWE HOLD\tOUR BLOCKS")
	}
	for _, h := range s.Circle.Members {
		state := "away"
		if h.Online {
			state = "online"
		}
		if h.StandsIn {
			state += ", stands in"
		}
		state += allegianceWords[h.Allegiance]
		if !s.diskIsRead() {
			fmt.Fprintf(t, "%s\t%s\t?\t?\t?\n", h.Title(), state)
			continue
		}
		fmt.Fprintf(t, "%s\t%s\t%s\t%s\t%s\n", h.Title(), state, units.Size(h.TheyHoldBytes), units.Size(h.WeHoldBytes), cmp.Or(stateWords[h.Blocks], "-"))
	}
	return t.Flush()
}

var allegianceWords = map[Allegiance]string{
	CannotFollow:   ", on Porch 0.1.0, so it gets no new slots or holders",
	FollowsAnother: ", with another coordinator",
}

func (s Status) circleLine() string {
	c := s.Circle
	if c.Key == nil {
		return "none; start one with `porchd invite`, or use `porchd join`"
	}
	line := fmt.Sprintf("%s, as home %d; %d of %d other homes online", c.Key, c.Me, c.HomesOnline, c.Homes)
	switch {
	case c.Hosting:
		line += "; this gateway coordinates it"
	case c.Leaving:
		line += "; leaving once its blocks are handed on"
	case c.Host != 0:
		line += fmt.Sprintf("; home %d coordinates it", c.Host)
	}
	return line
}
