package restore

import "github.com/porch-backup/porch/companion/fsys"

// Pretend makes a restore treat its target as having other rules for names.
func (o *Options) Pretend(rules fsys.Rules) { o.rules = &rules }
