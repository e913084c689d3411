package e2e_test

import (
	"bytes"
	"image"
	"image/color"
	"image/jpeg"
	"os"
	"path/filepath"
	"testing"

	"github.com/porch-backup/porch/internal/lab"
	"github.com/porch-backup/porch/internal/lab/browser"
	"github.com/porch-backup/porch/internal/lab/phoneapp"
)

func plainPhoto(t *testing.T, fill color.Color) []byte {
	picture := image.NewRGBA(image.Rect(0, 0, 800, 600))
	for i := range 800 * 600 {
		picture.Set(i%800, i/800, fill)
	}
	var out bytes.Buffer
	if err := jpeg.Encode(&out, picture, nil); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func TestThePageAddsAPhoneShowsItsPhotosGetsThemBackAndFreesThem(t *testing.T) {
	t.Parallel()
	laptop := lab.NewHome(t, "home", "--phone-listen", lab.Address()).Start().Setup("laptop")
	tab := browser.Open(t, laptop.App())
	tab.Click("Phones")
	tab.Click("Add a phone")
	tab.Fill("dialog [name=name]", "Anna’s phone")
	tab.Click("Add")
	tab.Await("dialog", "PhotoSync", "only uploads")
	tab.Inspect("phone-added")
	login := lab.JSON[phoneapp.Login](laptop.Porch("phone", "list", "--json"))
	login.User = tab.Text("#phone-user")
	login.Password = tab.Text("#phone-password")
	tab.Click("Done")

	phone := testPhone{phoneapp.New(login), t}
	red := plainPhoto(t, color.RGBA{R: 200, A: 255})
	phone.expect(201, "MKCOL", "DCIM")
	phone.put("DCIM/<b>red.jpg", red)
	phone.put("DCIM/blue.jpg", plainPhoto(t, color.RGBA{B: 200, A: 255}))
	phone.put("DCIM/video.mp4", randomContent(100_000))
	tab.Click("Home")
	tab.Click("Phones")
	tab.Await("#phones", "Last upload", "not all of it is offsite")
	tab.Inspect("phones")
	tab.Click("Photos of Anna’s phone")
	tab.Click("DCIM")
	tab.Until(`document.querySelector('[aria-label="<b>red.jpg"] canvas')?.getContext('2d').getImageData(80, 80, 1, 1).data[0] > 150`)
	tab.Inspect("phone-photos")

	to := t.TempDir()
	tab.Click("Get this folder back")
	tab.Until(`document.querySelector('dialog [name=folder]')?.value`)
	tab.Fill("dialog [name=folder]", to)
	tab.Click("Choose this folder")
	tab.Await("#job-phone-get", "Wrote 3 files")
	if got, _ := os.ReadFile(filepath.Join(to, "DCIM", "<b>red.jpg")); !bytes.Equal(got, red) {
		t.Error("the photo did not come back")
	}

	tab.Click("blue.jpg")
	tab.Click("Free its space")
	tab.Await("dialog", "This would move 1 file")
	tab.Inspect("phone-free")
	tab.Click("Move to the trash")
	tab.Await("#job-phone-free", "Moved 1 file")
	tab.Until(`document.querySelectorAll('.phone-tiles li').length === 2`)
	phone.expect(404, "HEAD", "DCIM/blue.jpg")
}
