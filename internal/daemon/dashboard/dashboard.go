// Package dashboard is the daemon's web page, which docs/dashboard.md describes.
// Its files are served as they are written, and hold no secret: the page asks
// for the token, and gets all that it shows from REST.
package dashboard

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
	"strings"
)

// contentPolicy lets the page reach only its own server, and makes every sink
// that would parse text as markup or script throw.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed web
var web embed.FS

// contentTypes is used instead of package mime, whose answers depend on the host's tables.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".svg":  "image/svg+xml",
}

// File returns the handler for a URL's path, or nil if the path names no file of the
// dashboard.
func File(urlPath string) http.Handler {
	name, ours := strings.CutPrefix(urlPath, "/dashboard/")
	if urlPath == "/" {
		name, ours = "index.html", true
	}
	if !ours {
		return nil
	}
	content, err := fs.ReadFile(web, "web/"+name)
	if err != nil {
		return nil
	}
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("Cross-Origin-Opener-Policy", "same-origin")
		w.Header().Set("Referrer-Policy", "same-origin")
		_, _ = w.Write(content)
	})
}
