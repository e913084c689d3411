package wan

import (
	"testing"

	"github.com/porch-backup/porch/internal/identity"
)

func TestNodesAtDifferentHelpersMeetThroughThePeersAnchor(t *testing.T) {
	t.Parallel()
	mine, theirs := start(t), start(t)
	at := func(helper *Node) func(*Config) {
		return func(c *Config) { c.Helpers = func() []Contact { return []Contact{helper.contact()} } }
	}
	wanted := start(t, at(theirs))
	caller := start(t, at(mine), func(c *Config) { c.Anchors = func(identity.Key) []Contact { return []Contact{theirs.contact()} } })
	eventually(t, "the peer is anchored", func() bool { return len(theirs.Paths()) == 1 })
	// One attempt waits only a moment for the link to the anchor.
	eventually(t, "the peer is reached", func() bool {
		_, err := caller.Ping(t.Context(), Contact{Key: wanted.key})
		return err == nil
	})
	call(t, caller, Contact{Key: wanted.key})
}
