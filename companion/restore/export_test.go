package restore

import (
	"github.com/porch-backup/porch/companion/fsys"
	"github.com/porch-backup/porch/companion/tree"
)

// Pretend makes a restore treat its target as having other rules for names.
func (o *Options) Pretend(rules fsys.Rules) { o.rules = &rules }

// PartName returns the name of an entry while it is unfinished.
func PartName(e *tree.Entry) string { return destination{name: e.Name}.partName(e) }
