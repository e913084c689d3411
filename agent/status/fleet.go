package status

import (
	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/circle"
)

// Fleet is what the circle's coordinators provide and decide.
type Fleet struct {
	// Master is the coordinator that has the gateway's heartbeats. While none has,
	// ActingMaster is the home that stands in for the current group.
	Master       *identity.Key `json:"master"`
	ActingMaster model.HomeID  `json:"acting_master"`
	// Policy is the version of the operator's policy, or 0. Rules are those of its
	// rules that the home's own settings do not override.
	Policy uint64        `json:"policy_version"`
	Rules  []circle.Rule `json:"rules"`
	// Depot is what the depot keeps: none, assist, endangered or all.
	Depot string `json:"depot"`
	// These count the blocks fetched since the disk was last opened.
	ReadFromHomes int64 `json:"read_from_homes_bytes"`
	ReadFromDepot int64 `json:"read_from_depot_bytes"`
}
