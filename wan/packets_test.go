package wan

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/porch-backup/porch/internal/wire"
)

// granted hands out its source as a scheduler does: a little after each pause.
type granted struct {
	source io.Reader
	grant  int
	pause  time.Duration
}

func (g granted) Read(p []byte) (int, error) {
	time.Sleep(g.pause)
	return g.source.Read(p[:min(len(p), g.grant)])
}

// pieces records the length of each write.
type pieces struct {
	http.ResponseWriter
	lengths []int
}

func (p *pieces) Write(piece []byte) (int, error) {
	p.lengths = append(p.lengths, len(piece))
	return p.ResponseWriter.Write(piece)
}

func TestALongBodyIsWrittenAPacketAtATimeHoweverItIsPaced(t *testing.T) {
	const room = 1399
	content := make([]byte, 20*room+7)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	want := append(slices.Repeat([]int{room}, 20), 7)
	for _, grant := range []int{1, 1150, 4600, 1 << 20} {
		synctest.Test(t, func(t *testing.T) {
			source := func() io.Reader { return granted{bytes.NewReader(content), grant, time.Microsecond} }
			request, response := httptest.NewRecorder(), httptest.NewRecorder()
			read, written := &pieces{ResponseWriter: request}, &pieces{ResponseWriter: response}
			_, _ = io.Copy(read, &packetReader{source: source(), room: func() int { return room }})
			response.Header().Set("Content-Length", strconv.Itoa(len(content)))
			_, _ = io.Copy(&packetWriter{ResponseWriter: written, room: func() int { return room }}, source())
			if !slices.Equal(read.lengths, want) || !slices.Equal(written.lengths, want) {
				t.Errorf("grants of %d left as %v and %v", grant, read.lengths, written.lengths)
			}
			if !bytes.Equal(request.Body.Bytes(), content) || !bytes.Equal(response.Body.Bytes(), content) {
				t.Errorf("grants of %d changed the body", grant)
			}
		})
	}
}

func TestATrickleIsNotHeldBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source, room := granted{bytes.NewReader(make([]byte, longBody)), 100, 2 * fillTimeout}, func() int { return 1399 }
		if n, _ := (&packetReader{source: source, room: room}).Read(make([]byte, longBody)); n != 100 {
			t.Errorf("a request waited for %d bytes", n)
		}
		response := httptest.NewRecorder()
		response.Header().Set("Content-Length", strconv.Itoa(longBody))
		if _, _ = io.CopyN(&packetWriter{ResponseWriter: response, room: room}, source, 300); response.Body.Len() != 300 {
			t.Errorf("%d bytes of 300 of a response have left", response.Body.Len())
		}
	})
}

// BenchmarkWireCost reports the bytes on the wire for each byte of a long body.
func BenchmarkWireCost(b *testing.B) {
	const size = 4 << 20
	for _, grant := range []int{1150, 4600, 64400} {
		body := func() io.Reader { return granted{bytes.NewReader(make([]byte, size)), grant, 100 * time.Microsecond} }
		client, server := start(b), start(b, func(c *Config) {
			c.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if _, _ = io.Copy(io.Discard, r.Body); r.Method == http.MethodGet {
					w.Header().Set("Content-Length", strconv.Itoa(size))
					_, _ = io.Copy(w, body())
				}
			})
		})
		for method, sender := range map[string]*Node{http.MethodPut: client, http.MethodGet: server} {
			b.Run(fmt.Sprint(method, "/", grant), func(b *testing.B) {
				before, _ := sender.Traffic()
				for b.Loop() {
					req, _ := wire.NewRequest(b.Context(), method, "/", nil)
					if sender == client {
						req.Body, req.ContentLength = io.NopCloser(body()), size
					}
					resp, err := wire.Send(client.Peer(server.contact()), req)
					if err != nil {
						b.Fatal(err)
					}
					_, _ = io.Copy(io.Discard, resp.Body)
					_ = resp.Body.Close()
				}
				after, _ := sender.Traffic()
				b.ReportMetric(float64(after-before)/float64(b.N)/size, "wire/byte")
			})
		}
	}
}
