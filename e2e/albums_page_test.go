package e2e_test

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/jpeg"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/browser"
)

// picturesFolder has five pictures and a text.
func picturesFolder(t *testing.T) string {
	files := map[string][]byte{"diary.txt": []byte("we saw an otter")}
	for n := range 5 {
		picture := image.NewRGBA(image.Rect(0, 0, 480, 360))
		for i := range 480 * 360 {
			picture.Set(i%480, i/480, color.RGBA{uint8(50 * n), uint8(i / 480 / 2), uint8(255 - i%480/2), 255})
		}
		var content bytes.Buffer
		_ = jpeg.Encode(&content, picture, nil) // a buffer takes everything
		files[fmt.Sprintf("lake%d.jpg", n)] = content.Bytes()
	}
	folder := t.TempDir()
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(folder, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}

func TestTheAlbumsPageSharesFollowsAndSaves(t *testing.T) {
	t.Parallel()
	c := lab.NewCircle(t, lab.Spec{Homes: 2})
	folder := picturesFolder(t)
	choose := func(tab *browser.Tab, path string) {
		tab.Until(`document.querySelector('dialog [name=folder]')?.value`)
		tab.Fill("[name=folder]", path)
		tab.Click("Choose this folder")
	}
	painted := func(tab *browser.Tab, within string, pictures int) {
		tab.Until(fmt.Sprintf(`[...document.querySelectorAll('%s canvas')].filter((c) => c.getContext('2d').getImageData(c.width / 2, c.height / 2, 1, 1).data[3]).length === %d`,
			within, pictures))
	}
	sender := browser.Open(t, c.Homes[0].Setup("laptop").App())
	sender.Click("Albums")
	sender.Click("Share a folder")
	choose(sender, folder)
	sender.Fill("[name=title]", summer)
	sender.Click("Share")
	sender.Await("#job-share", "porch-album-")
	painted(sender, "#albums", 1)
	sender.Inspect("albums-shared")
	link := sender.Text(".album-link")

	reader := browser.Open(t, c.Homes[1].Setup("tablet").App())
	reader.Click("Albums")
	reader.Click("Follow a link")
	reader.Fill("[name=link]", link)
	reader.Click("Follow")
	reader.Click("Open " + summer)
	painted(reader, "#album", 5)
	reader.Inspect("albums-album")
	reader.Click("lake2.jpg")
	painted(reader, "dialog", 1)
	reader.Inspect("albums-picture")
	reader.Click("Close")
	to := t.TempDir()
	reader.Click("Save to this computer")
	choose(reader, to)
	reader.Await("#job-fetch", "6 files saved")
	lab.SameTree(t, folder, filepath.Join(to, filepath.Base(folder)))
}
