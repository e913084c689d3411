package main

import (
	"fmt"

	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/lan"
)

// printProtection says what the loss of this home would mean, by the holders' own word.
func printProtection(status lan.Status, line func(label, format string, args ...any)) {
	p := status.Protection
	offsite := status.Bytes.AtLeast(archive.Offsite)
	spare := p.ConfirmedSpare
	if p.Summary == "" {
		spare = status.HomesCanBeLost // an older gateway knows no better
	} else {
		line("Home", "%s", p.Summary)
	}
	switch {
	case p.UnknownBytes > 0:
		line("Protection", "unknown: the homes that hold %s have not lately confirmed that they have it", size(p.UnknownBytes))
	case offsite > 0 && spare <= 0:
		line("Protection", "what is offsite survives the loss of this home, but not of another as well")
	case offsite > 0:
		line("Protection", "what is offsite survives the loss of this home and %d more", spare)
	case status.N == 0:
		line("Protection", "none against fire or theft: no other home stores for this one yet")
	case status.Bytes.Total() > 0:
		line("Protection", "none against fire or theft: nothing is offsite")
	}
	if p.DelayedBytes > 0 {
		line("Restoring", "%s would wait for another home's computer to wake, or its pause to end", size(p.DelayedBytes))
	}
}

// offsiteCaveat returns what must be said beside good news that rests on what is stored,
// or "" if all of the vault is offsite and confirmed.
func offsiteCaveat(status lan.Status) string {
	p := status.Protection
	switch {
	case p.UnknownBytes > 0:
		return fmt.Sprintf("The homes that hold %s have not lately confirmed it. %s", size(p.UnknownBytes), p.Summary)
	case status.Bytes.Buffered > 0:
		return fmt.Sprintf("%s is not offsite. %s", size(status.Bytes.Buffered), p.Summary)
	}
	return ""
}
