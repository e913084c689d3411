package circle

import (
	"testing"

	"github.com/porch-backup/porch/model"
)

func TestASuccessorsNumbersAreNoFoundersOwn(t *testing.T) {
	const mostHomes = 320
	for nonce := range byte(200) {
		term := Proposal{Host: 2, Grounds: ByVote, Nonce: [16]byte{nonce}}.Term()
		// A founder, however often it has recovered, counts from the start of a thousand.
		for _, id := range []model.HomeID{FirstHomeOf(term), FirstHomeOf(term) + mostHomes} {
			if id%1000 <= mostHomes || !IsSuccessorsHome(id) {
				t.Fatalf("a founder may give out the number %d", id)
			}
		}
		next := model.GroupID(1)
		for range 3 {
			serial := NextGroupOf(term, next)
			if serial < max(next, successorsGroups) {
				t.Fatalf("the group after %d is %d", next-1, serial)
			}
			next = serial + 1
		}
	}
}

func TestALineOfSuccessorsStaysLinkedAsItsStartIsDropped(t *testing.T) {
	var line Mandates
	for host := range model.HomeID(2 * maxMandates) {
		line = line.With(Mandate{Proposal: Proposal{Circle: firstKey.Key(), Parent: line.Term(), Host: host + 1, Grounds: ByHandOver}})
		if !line.Linked(firstKey.Key()) || line.Host() != host+1 || !IsSuccessors(line.Term()) {
			t.Fatalf("the line breaks at home %d", host+1)
		}
	}
	if line.Linked(termKey.Key()) {
		t.Error("it holds in another circle")
	}
	line[3].Proposal.Host++
	if line.Linked(firstKey.Key()) {
		t.Error("it holds although a mandate was changed")
	}
}
