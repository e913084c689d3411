package wire

import (
	"net/http"
	"strconv"
)

// Handler is a route whose body is not a message. It returns an error only
// before it has written anything.
type Handler func(http.ResponseWriter, *http.Request) error

func (h Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h(w, r); err != nil {
		WriteError(w, err)
	}
}

// Unread returns err, and sees to it that the refusal leaves at once. HTTP/1
// would first wait for the rest of the body, to keep the connection.
func Unread(w http.ResponseWriter, r *http.Request, err error) error {
	if r.ProtoMajor == 1 {
		w.Header().Set("Connection", "close")
	}
	return err
}

// QueryInt reads a number between 0 and limit from the query.
func QueryInt(r *http.Request, name string, absent, limit int64) (int64, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return absent, nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 || n > limit {
		return 0, Invalid.Errorf("%s is %q; expected a number from 0 to %d", name, text, limit)
	}
	return n, nil
}
