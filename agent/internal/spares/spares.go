// Package spares is the protocol with spare homes. A gateway of 0.1.0 has none of its
// routes, and so never becomes one.
package spares

import (
	"context"

	"github.com/porch-backup/porch/agent/roster"
	"github.com/porch-backup/porch/internal/block"
	"github.com/porch-backup/porch/internal/wire"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan/peer"
)

const (
	// CallOffer is peer.CallOffer to a home that does not hold the slot. Once it has
	// agreed, it takes that block by peer.Put.
	CallOffer wire.Call[peer.Offer, peer.Progress] = "/peer/v1/spare/offer"
	// CallShelves asks a home on which of an owner's shelves it has blocks without
	// holding the slot. It names those that the caller may read.
	CallShelves wire.Call[model.HomeID, []block.Shelf] = "/peer/v1/spare/shelves"
)

// MaxShelves bounds an answer to CallShelves.
const MaxShelves = 64

// Shelves makes CallShelves, and leaves out what the answer should not have.
func Shelves(ctx context.Context, r *roster.Roster, home, owner model.HomeID) (shelves []block.Shelf, err error) {
	answer, err := roster.Call(ctx, r, home, CallShelves, owner)
	for _, shelf := range answer {
		if shelf.Group.Owner() == owner && len(shelves) < MaxShelves {
			shelves = append(shelves, shelf)
		}
	}
	return shelves, err
}
