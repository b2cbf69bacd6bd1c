package download

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/neat-go/neat/internal/util/progress"
)

// A fileVersion identifies one state of a file on a server. It has at most one
// validator, and without one it cannot be resumed.
type fileVersion struct {
	// Source is the [sourceID] of the URL that the user gave.
	Source string `json:"source"`
	// Size is the whole length, or [progress.Unknown].
	Size progress.Bytes `json:"size"`
	// Resource is a digest of the path after redirects. Mirrors vary in host and query.
	Resource     string `json:"resource"`
	ETag         string `json:"etag,omitempty"`
	LastModified string `json:"last_modified,omitempty"`
	// HTML says that the file is a web page itself.
	HTML bool `json:"html,omitempty"`
}

// strongTag is the syntax of RFC 9110 section 8.8.3, in ASCII only.
var strongTag = regexp.MustCompile(`^"[!#-~]*"$`)

func versionOf(source *url.URL, resp *http.Response, size progress.Bytes) fileVersion {
	e := fileVersion{Source: sourceID(source), Size: size, Resource: resourceOf(resp), HTML: isHTML(resp.Header.Get("Content-Type"))}
	switch tag := resp.Header.Get("ETag"); {
	case strongTag.MatchString(tag):
		e.ETag = tag
	case strings.HasPrefix(tag, "W/"):
		// Section 13.1.5 allows neither a weak tag nor a date in its place.
	case hasStrongDate(resp.Header):
		e.LastModified = resp.Header.Get("Last-Modified")
	}
	return e
}

func resourceOf(resp *http.Response) string { return digest(resp.Request.URL.RawPath) }

// hasStrongDate reports whether Last-Modified is a strong validator (section 8.8.2.2). A file
// sent in the second of its last change could have changed again under the same date.
func hasStrongDate(h http.Header) bool {
	modified, err := http.ParseTime(h.Get("Last-Modified"))
	if err != nil {
		return false
	}
	sent, err := http.ParseTime(h.Get("Date"))
	return err == nil && sent.Sub(modified) >= time.Second
}

// validator is the value for If-Range, or empty.
func (e fileVersion) validator() string { return e.ETag + e.LastModified }

// confirmedBy reports whether a response carries the version's validator.
func (e fileVersion) confirmedBy(resp *http.Response) bool {
	return e.validator() != "" && e.validatorIn(resp) == e.validator()
}

// identifiedBy reports whether a response states both the version's validator and its size.
func (e fileVersion) identifiedBy(resp *http.Response, size progress.Bytes) bool {
	return e.confirmedBy(resp) && size == e.Size && size != progress.Unknown
}

// contradictedBy reports whether a response about a file of the given size shows that the file
// is another version.
func (e fileVersion) contradictedBy(resp *http.Response, size progress.Bytes) bool {
	return e.validatorIn(resp) != "" && !e.confirmedBy(resp) ||
		size != progress.Unknown && e.Size != progress.Unknown && size != e.Size
}

func (e fileVersion) validatorIn(resp *http.Response) string {
	if e.ETag != "" {
		return resp.Header.Get("ETag")
	}
	return resp.Header.Get("Last-Modified")
}
