package download

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// maxPage is above the size of any login or error page.
const maxPage = 1 << 20

// A suspectPageError means that a complete answer is more likely a login or error page than a
// new version of the file. No saved data is dropped for such an answer.
type suspectPageError struct{ cause, remedy string }

func (e suspectPageError) Error() string { return e.cause + "; " + e.remedy }

// checkReplacement returns an error unless an answer may replace what the user has.
func (t *transfer) checkReplacement(resp *http.Response, offered fileVersion) error {
	held, holding := t.out.version(), t.started || t.out.size() > 0
	server, remove := redact(resp.Request.URL), partPath(t.target.path)
	// The answer is clearly of another file only if the user gave another path and it was not
	// redirected.
	redirected := resp.Request.URL.RawPath != t.source.RawPath
	sameFile := holding && (t.started || redirected || held.Source == offered.Source || held.Resource == offered.Resource)
	var cause string
	switch {
	case holding && offered.HTML && !held.HTML:
		cause = server + " answered with a web page in place of the file"
	case sameFile && held.validator() != "" && offered.validator() == "":
		cause = server + " answered with something that has no validator, which the file had"
	case sameFile && offered.Size < min(held.Size, maxPage) && (offered.validator() == "" || offered.Resource != held.Resource):
		cause = server + " answered with something smaller, and nothing shows it to be the file's new edition"
	case !holding && t.old != nil && offered.HTML && !t.old.html:
		cause, remove = server+" answered with a web page in place of the file", t.target.path
	default:
		return nil
	}
	if !t.out.canRewind() {
		return suspectPageError{cause, "does the server or the network want a login?"}
	}
	return suspectPageError{cause, "log in if the server or the network wants that, or remove " + remove + " to accept the answer"}
}

// An oldFile is what [Request.IfNewer] compares the server's file with.
type oldFile struct {
	modified time.Time
	html     bool
}

// findOldFile describes the existing file. It returns nil if there is none, or if the file
// does not have the wanted checksum.
func findOldFile(ctx context.Context, path string, want *Checksum) (*oldFile, error) {
	f, err := os.Open(path) //nolint:gosec // It is the user's target.
	if err != nil {
		return nil, nil //nolint:nilerr // What cannot be read is fetched again.
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if want != nil {
		if got, err := checksumOf(ctx, f); err != nil || got != *want {
			return nil, err
		}
	}
	return &oldFile{info.ModTime(), beginsAsHTML(f) || strings.Contains(strings.ToLower(filepath.Ext(path)), "htm")}, nil
}

func beginsAsHTML(f *os.File) bool {
	start := make([]byte, 512)
	n, _ := f.ReadAt(start, 0) // a short file ends the read early
	return isHTML(http.DetectContentType(start[:n]))
}

// current reports whether an answer shows the server's file to be no newer. Not
// every server honours If-Modified-Since.
func (o *oldFile) current(resp *http.Response) bool {
	if isHTML(resp.Header.Get("Content-Type")) && !o.html && resp.StatusCode == http.StatusOK {
		return false // a login page's date says nothing of the file
	}
	modified, err := http.ParseTime(resp.Header.Get("Last-Modified"))
	return resp.StatusCode == http.StatusNotModified || resp.StatusCode == http.StatusOK && err == nil && !modified.After(o.modified)
}

func isHTML(contentType string) bool {
	contentType = strings.ToLower(contentType)
	return strings.HasPrefix(contentType, "text/html") || strings.HasPrefix(contentType, "application/xhtml")
}

// A Checksum is the SHA-256 of a file.
type Checksum [sha256.Size]byte

func checksumOf(ctx context.Context, r io.Reader) (Checksum, error) {
	sum := sha256.New()
	_, err := copyUntilDone(ctx, sum, r)
	return Checksum(sum.Sum(nil)), err
}

// check returns an error unless got is the checksum.
func (c *Checksum) check(got Checksum) error {
	if got == *c {
		return nil
	}
	return fmt.Errorf("the download's SHA-256 is %x, not %x; check that the checksum is that of this file and version", got, *c)
}
