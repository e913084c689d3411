package status

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/units"
)

// Summarise returns the one sentence.
func (s Status) Summarise() string {
	p := s.Protection
	switch {
	case len(s.Problems) > 0 && (!s.Buffer.Ready || s.Circle.Refused || p.Stages.Total() > 0 && p.Stage < archive.Safe):
		return sentence(s.Problems[0])
	case s.Gateway.Home == nil:
		return "No computer is paired yet. Get a code with `porchd pair`."
	case p.Partial:
		return "The gateway is still learning from the other homes what they hold."
	case p.Stages.Total() == 0:
		return "Nothing has been backed up yet."
	case p.Stage == archive.Buffered:
		return fmt.Sprintf("%s is still on its way to the other homes.", units.Size(p.Stages.Buffered))
	case p.Stage == archive.Offsite:
		return fmt.Sprintf("Everything is offsite. %s still lacks some of its spare blocks.", units.Size(p.Stages.Offsite))
	case p.HomesCanBeLost == 0:
		return "Everything is offsite, but no home that holds it can be spared. Invite another friend."
	}
	return fmt.Sprintf("Everything is safe. Any %d of the %d homes that hold it could be lost.", p.HomesCanBeLost, s.holders())
}

func (s Status) holders() (count int) {
	for _, home := range s.Circle.Members {
		if home.TheyHoldBytes > 0 {
			count++
		}
	}
	return count
}

func sentence(text string) string { return strings.ToUpper(text[:1]) + text[1:] + "." }

// Title returns what to call a home.
func (h Home) Title() string {
	if h.Name == "" {
		return fmt.Sprintf("home %d", h.ID)
	}
	return fmt.Sprintf("home %d (%s)", h.ID, h.Name)
}

// Print writes the status for a person.
func (s Status) Print(w io.Writer) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(t, s.Summary)
	for _, problem := range s.Problems {
		if sentence(problem) != s.Summary {
			fmt.Fprintln(t, "!", sentence(problem))
		}
	}
	fmt.Fprintf(t, "\nGateway\t%s, for devices at %s\n", s.Gateway.Key, s.Gateway.LAN)
	fmt.Fprintf(t, "Circle\t%s\n", s.circleLine())
	if p := s.Protection; p.N > 0 {
		fmt.Fprintf(t, "Redundancy\tany %d of %d blocks rebuild an archive\n", p.K, p.N)
	}
	fmt.Fprintf(t, "Buffer\t%s of %s used, of which %s is cache\n", units.Size(s.Buffer.Used), units.Size(s.Buffer.Size), units.Size(s.Buffer.Cached))
	fmt.Fprintf(t, "Holding\t%s on the gateway and %s on computers, of %s offered\n",
		units.Size(s.Held.OnGatewayBytes), units.Size(s.Held.OnDevicesBytes), units.Size(s.Held.OfferBytes))
	if s.Held.MissingBlocks > 0 {
		fmt.Fprintf(t, "Repair\t%d blocks are missing here\n", s.Held.MissingBlocks)
	}
	s.printLine(t)
	if len(s.Vaults) > 0 {
		fmt.Fprintln(t, "\nDEVICE\tLAST BACKUP\tSIZE\tSTAGE\tNOT YET SAFE\tIN THE TRASH\tHOLDS")
	}
	for _, v := range s.Vaults {
		last, stage := "never", "-"
		if v.LastSnapshot != 0 {
			last = v.Last().Format("2006-01-02 15:04")
		}
		if v.Archives > 0 {
			stage = v.Stage.String()
		}
		fmt.Fprintf(t, "%s\t%s\t%s\t%s\t%s\t%s\t%s\n", v.Name, last, units.Size(v.Stages.Total()), stage,
			units.Size(v.Stages.Total()-v.Stages.AtLeast(archive.Safe)), units.Size(v.TrashBytes), units.Size(v.HeldBytes))
	}
	if len(s.Circle.Members) > 0 {
		fmt.Fprintln(t, "\nHOME\tSTATE\tHOLDS FOR US\tWE HOLD")
	}
	for _, h := range s.Circle.Members {
		state := "away"
		if h.Online {
			state = "online"
		}
		fmt.Fprintf(t, "%s\t%s\t%s\t%s\n", h.Title(), state, units.Size(h.TheyHoldBytes), units.Size(h.WeHoldBytes))
	}
	return t.Flush()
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
	}
	return line
}
