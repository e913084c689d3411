package lan

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

// crowded is how many connections may be open before idle ones must go.
const crowded = maxConnections - 8

// idlers closes the longest idle connection when the port is nearly full, so
// that those which clients keep in reserve never shut a newcomer out.
type idlers struct {
	mu   sync.Mutex
	open int
	idle []net.Conn
}

// note is an http.Server's ConnState.
func (s *idlers) note(conn net.Conn, state http.ConnState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = slices.DeleteFunc(s.idle, func(c net.Conn) bool { return c == conn })
	switch state {
	case http.StateNew:
		s.open++
	case http.StateIdle:
		s.idle = append(s.idle, conn)
	case http.StateClosed, http.StateHijacked:
		s.open--
		return
	default:
		return
	}
	if s.open > crowded && len(s.idle) > 0 {
		go s.idle[0].Close() // TLS says goodbye, which can block
		s.idle = slices.Delete(s.idle, 0, 1)
	}
}
