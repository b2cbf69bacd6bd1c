package download

import (
	"net/url"
	"path/filepath"
	"runtime"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/neat-go/neat/internal/transfer/httpclient"
)

const (
	// maxName is the longest file name, in bytes, on common file systems.
	maxName = 255
	// keptEnding covers extensions such as ".tar.zst.sig".
	keptEnding = 16

	fallbackName  = "index.html"
	partSuffix    = ".part"
	sidecarSuffix = ".json"
)

// fileName makes a safe name from the last segment of a URL's path.
func fileName(u *url.URL) string {
	// Split before decoding, so that %2F does not end a segment.
	name := httpclient.Unescape(u.RawPath[strings.LastIndexByte(u.RawPath, '/')+1:])
	return safeName(name, runtime.GOOS == "windows")
}

func safeName(name string, windows bool) string {
	forbidden := `/\`
	if windows {
		forbidden += `<>:"|?*`
	}
	name = strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) || r == utf8.RuneError || strings.ContainsRune(forbidden, r) {
			return '_'
		}
		return r
	}, name)
	name = strings.TrimRight(strings.TrimLeft(name, " "), ". ")
	switch {
	case name == "":
		return fallbackName
	case name[0] == '-', !filepath.IsLocal(name):
		// It would be taken for an option, or on Windows for a device.
		name = "_" + name
	}
	return shorten(name, maxName)
}

// shorten fits a name into limit bytes. It keeps both ends, and puts a digest
// between them so that different names stay different.
func shorten(name string, limit int) string {
	if len(name) <= limit {
		return name
	}
	middle := "~" + digest(name)[:8] + "~"
	head, tail := name[:limit-len(middle)-keptEnding], name[len(name)-keptEnding:]
	return strings.ToValidUTF8(head+middle+tail, "") // drop characters cut in half
}

// partPath is where the data for a file is gathered.
func partPath(final string) string {
	dir, name := filepath.Split(final)
	return dir + shorten(name, maxName-len(partSuffix+sidecarSuffix)) + partSuffix
}
