package web

import "net/http"

// Address is the word with which a friend can call a gateway.
type Address struct {
	Address string `json:"address"`
	// Warning is set if no call from the Internet can get there.
	Warning string `json:"warning,omitempty"`
}

func (s *Server) address(_ *http.Request, request struct{ At string }) (Address, error) {
	return s.Gateway.Address(request.At)
}

type called struct {
	Text string `json:"text"`
}

func (s *Server) call(r *http.Request, request struct{ Address string }) (called, error) {
	text, err := s.Gateway.Call(r.Context(), request.Address)
	return called{text}, err
}
