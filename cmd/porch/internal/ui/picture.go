package ui

import (
	"errors"
	"io"
	"net/http"

	"github.com/porch-backup/porch/internal/thumbnail"
	"github.com/porch-backup/porch/internal/wire"
)

// picture is the answer of a route that picture() in pictures.js draws. It is
// data for a canvas, so no file of a backup is ever a document of this origin.
type picture struct {
	JPEG []byte `json:"jpeg"`
}

// pictureOf makes a thumbnail that fits a square of side pixels.
func pictureOf(r *http.Request, file io.Reader, side int) (picture, error) {
	content, err := thumbnail.Make(r.Context(), file, side)
	if errors.Is(err, thumbnail.ErrUnsupported) {
		return picture{}, wire.Code(http.StatusUnsupportedMediaType).Errorf("%v", err)
	}
	return picture{content}, err
}
