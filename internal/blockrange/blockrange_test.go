package blockrange

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/porch-backup/porch/internal/block"
)

var example = Request{
	Block: block.ID{Shelf: block.Shelf{Group: 1, Slot: 2}, Archive: block.ArchiveID{3}},
	Range: block.Range{Offset: 4096, Length: 8192}, Urgency: 4, Scrub: true,
}

func TestThePathIsAsSpecified(t *testing.T) {
	if want := "/peer/v1/ranges/" + example.Block.String() + "?offset=4096&length=8192&urgency=4&scrub=1"; example.path() != want {
		t.Errorf("got %s, want %s", example.path(), want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(example.Block.String(), "offset=4096&length=8192&scrub=1")
	parse := func(id, query string) (Request, error) {
		r := &http.Request{URL: &url.URL{RawQuery: query}}
		r.SetPathValue("id", id)
		return Parse(r)
	}
	f.Fuzz(func(t *testing.T, id, query string) {
		request, err := parse(id, query)
		if err != nil {
			return
		}
		sent, _ := url.Parse(request.path())
		again, err := parse(id, sent.RawQuery)
		if err != nil || again != request || request.Offset < 0 || request.Length < 0 {
			t.Fatalf("%+v is read as %+v, %v", request, again, err)
		}
	})
}
