package depot

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func TestStoragesKeepTheContract(t *testing.T) {
	eachStorage(t, func(t *testing.T, s Storage) {
		ctx, names := t.Context(), []string{"a/0/x", "a/1/x", "a/1/y", "a/2/x", "a/3/x", "b/0/x"}
		for _, name := range names {
			if err := s.Put(ctx, name, strings.NewReader(name), int64(len(name))); err != nil {
				t.Fatal(err)
			}
		}
		if err := s.Put(ctx, "a/1/z", io.MultiReader(strings.NewReader("half"), iotest.ErrReader(errors.New("broke"))), 8); err == nil {
			t.Error("half an object was taken")
		}
		if err := errors.Join(s.Delete(ctx, "a/2/x"), s.Delete(ctx, "a/2/x")); err != nil {
			t.Error(err)
		}
		var listed []string
		for object, err := range s.List(ctx, "a/", "a/1/x") {
			if listed = append(listed, object.Name); err != nil || object.Size != 5 {
				t.Errorf("%+v, %v", object, err)
			}
		}
		for object, err := range s.List(ctx, "c/", "") {
			t.Errorf("an empty folder has %+v, %v", object, err)
		}
		if !slices.Equal(listed, []string{"a/1/y", "a/3/x"}) {
			t.Errorf("listed %q", listed)
		}
		r, err := s.Get(ctx, "b/0/x", 2)
		if err != nil {
			t.Fatal(err)
		}
		defer r.Close()
		if rest, err := io.ReadAll(r); string(rest) != "0/x" || err != nil {
			t.Errorf("read %q, %v", rest, err)
		}
		if _, err := s.Get(ctx, "a/2/x", 0); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a deleted object gave %v", err)
		}
		if size, err := s.Size(ctx, "a/1/z"); size != 0 || err != nil {
			t.Errorf("an object that broke off has %d bytes, %v", size, err)
		}
		if err := Claim(ctx, s, [32]byte{2}); !errors.Is(err, ErrForeign) {
			t.Errorf("another circle's claim gave %v", err)
		}
	})
}

func TestABareMountPointIsNotAnEmptyDepot(t *testing.T) {
	dir := t.TempDir()
	s, ctx := folder(dir), t.Context()
	_, getErr := s.Get(ctx, "blocks/x", 0)
	_, sizeErr := s.Size(ctx, "blocks/x")
	errs := []error{getErr, sizeErr, s.Put(ctx, "blocks/x", strings.NewReader("x"), 1), nil}
	for _, err := range s.List(ctx, "blocks/", "") {
		errs[3] = err
	}
	for i, err := range errs {
		if err == nil || errors.Is(err, fs.ErrNotExist) {
			t.Errorf("call %d gave %v", i, err)
		}
	}
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		t.Errorf("it was filled with %v", entries)
	}
}
