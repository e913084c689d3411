package albums

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/porch-backup/porch/buffer"
	"github.com/porch-backup/porch/internal/album"
	"github.com/porch-backup/porch/internal/archive"
	"github.com/porch-backup/porch/internal/identity"
)

// listsOf returns the lists of each album's versions. An earlier link keeps the version that it had.
func listsOf(state album.State) map[album.ID][]archive.Hash {
	lists := map[album.ID][]archive.Hash{}
	for _, audience := range state.Audiences {
		for _, a := range audience.Albums {
			if !slices.Contains(lists[a.ID], a.List) {
				lists[a.ID] = append(lists[a.ID], a.List)
			}
		}
	}
	return lists
}

// sweep moves to the trash the archives of a device's albums that no list names. It
// spares an unchanged album to which a share may still be adding, and one that it knows
// nothing of, whose state may have been lost.
func (s *Service) sweep(stateVault archive.Vault, old, state, granted album.State) error {
	before, after, served := listsOf(old), listsOf(state), listsOf(granted)
	s.mu.Lock()
	written := maps.Clone(s.written)
	s.mu.Unlock()
	for vault, tally := range s.Buffer.Vaults() {
		name, ours := strings.CutPrefix(string(vault), string(stateVault)+":")
		id, err := album.ParseID(name)
		if !ours || err != nil || tally.Archives == 0 {
			continue
		}
		lastWrite, wasWritten := written[vault]
		mayGrow := wasWritten && time.Since(lastWrite) < abandonedAfter && slices.Equal(before[id], after[id])
		known := wasWritten || before[id] != nil || after[id] != nil || slices.Contains(state.Withdrawn, id)
		if mayGrow || !known {
			continue
		}
		needed, err := s.archivesUnder(served[id])
		if err != nil {
			continue // without its list, nothing can be known to be unneeded
		}
		if err := s.trashAllBut(vault, needed); err != nil {
			return err
		}
	}
	return nil
}

// archivesUnder returns the hashes of some lists of this home's, and of all that they name.
func (s *Service) archivesUnder(lists []archive.Hash) (map[archive.Hash]bool, error) {
	hashes := map[archive.Hash]bool{}
	for _, hash := range lists {
		hashes[hash] = true
		if err := s.eachPage(s.me(), hash, func(_ int, page []album.Entry) error {
			for _, e := range page {
				hashes[e.Hash] = true
			}
			return nil
		}); err != nil {
			return nil, err
		}
	}
	return hashes, nil
}

// eachPage checks a list, and visits it a page at a time.
func (s *Service) eachPage(owner identity.Key, hash archive.Hash, visit func(number int, page []album.Entry) error) error {
	if !s.store.hasList(owner, hash) {
		return errNoList
	}
	list, err := s.store.openList(owner, hash)
	if err != nil {
		return err
	}
	defer list.Close()
	for first := 0; first < list.Len(); first += album.StockPage {
		page, err := list.Entries(first, album.StockPage)
		if err == nil {
			err = visit(first/album.StockPage, page)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) trashAllBut(vault archive.Vault, needed map[archive.Hash]bool) error {
	var names []archive.Name
	err := s.Buffer.EachInVault(vault, archive.Name{}, func(a buffer.Archive) error {
		if a.Listed() && !needed[a.Label.Name.Hash] {
			names = append(names, a.Label.Name)
		}
		return nil
	})
	if err != nil || len(names) == 0 {
		return err
	}
	return s.Vaults.Delete(vault, names)
}
