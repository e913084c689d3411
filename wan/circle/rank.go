package circle

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/porch-backup/porch/internal/identity"
	"github.com/porch-backup/porch/model"
	"github.com/porch-backup/porch/wan"
)

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Place is the first eight bytes of a key, as a number.
func Place(key identity.Key) uint64 { return binary.BigEndian.Uint64(key[:]) }

// Rank orders coordinators for the groups of one owner: the master, its backup,
// and so on. It is rendezvous hashing, so a coordinator that comes or goes moves
// only its own share. All of an owner's groups rank alike, since they are
// planned together.
func Rank(owner model.HomeID, coordinators []wan.Contact) []wan.Contact {
	score := func(c wan.Contact) uint64 { return mix(Place(c.Key) ^ mix(uint64(owner))) }
	return slices.SortedFunc(slices.Values(coordinators), func(a, b wan.Contact) int { return cmp.Compare(score(b), score(a)) })
}

// Deputies orders a group's owner and holders. While no coordinator answers,
// the first of them that is there is the group's acting master.
func (g Group) Deputies() []model.HomeID {
	homes := []model.HomeID{g.ID.Owner()}
	for _, s := range g.Slots {
		if s.Holder != 0 {
			homes = append(homes, s.Holder)
		}
	}
	score := func(id model.HomeID) uint64 { return mix(uint64(g.ID) ^ mix(uint64(id))) }
	slices.SortFunc(homes, func(a, b model.HomeID) int { return cmp.Compare(score(b), score(a)) })
	return homes
}
