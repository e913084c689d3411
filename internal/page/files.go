package page

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
)

//go:embed shared
var shared embed.FS

// The types are fixed here because the system's table may be absent or wrong.
var types = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

// Files serves each file of a page under its base name, index.html as "/", and
// beside them the shared porch.css, porch.js, icons.js and icon.svg. They hold
// no data, so they need no login. It returns the routes.
func Files(mux *http.ServeMux, own embed.FS) (routes []string) {
	for _, files := range []embed.FS{shared, own} {
		_ = fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, _ error) error { // embedded files cannot fail
			if entry.IsDir() {
				return nil
			}
			route := "GET /" + entry.Name()
			if entry.Name() == "index.html" {
				route = "GET /{$}"
			}
			mux.Handle(route, file(files, name))
			routes = append(routes, route)
			return nil
		})
	}
	return routes
}

func file(files embed.FS, name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		content, _ := files.ReadFile(name)
		tag := fmt.Sprintf(`"%.8x"`, sha256.Sum256(content))
		w.Header().Set("ETag", tag)
		w.Header().Set("Cache-Control", "no-cache")
		if r.Header.Get("If-None-Match") == tag {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		w.Header().Set("Content-Type", types[path.Ext(name)])
		_, _ = w.Write(content) // the browser notices a short answer
	}
}
