package main

import (
	"time"
)

// diskGrace is how long the gateway may take to notice a disk that was just plugged in,
// or to open a small one.
const diskGrace = 2 * time.Second

// giveUpOnDisk returns a command's lan.Client.GiveUpOnDisk.
func giveUpOnDisk(command string) func(starting bool, waited time.Duration) bool {
	switch command {
	case "backup", "wait":
		return nil // nobody need be there when the disk comes back
	case "status":
		return func(starting bool, waited time.Duration) bool { return !starting || waited >= diskGrace }
	}
	// Reading the disk ends by itself, but any other problem needs a person.
	return func(starting bool, waited time.Duration) bool { return !starting && waited >= diskGrace }
}
