package download

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/neat-go/neat/internal/util/progress"
)

// A span is the part of a file that a body holds: from start, up to but not
// including end. End and total may be [progress.Unknown].
type span struct{ start, end, total progress.Bytes }

// parseContentRange reads the header of RFC 9110 section 14.4. The form that
// only gives a total becomes the empty span at the end of the file.
func parseContentRange(header string) (s span, ok bool) {
	unit, rest, _ := strings.Cut(header, " ")
	positions, total, _ := strings.Cut(rest, "/")
	if strings.ToLower(unit) != "bytes" {
		return span{}, false
	}
	s.total, ok = parsePosition(total)
	switch {
	case positions == "*":
		return span{s.total, s.total, s.total}, ok
	case total == "*":
		s.total = progress.Unknown
	case !ok:
		return span{}, false
	}
	from, to, _ := strings.Cut(positions, "-")
	first, firstOK := parsePosition(from)
	last, lastOK := parsePosition(to)
	s.start, s.end = first, last+1
	return s, firstOK && lastOK && first <= last && (s.total == progress.Unknown || last < s.total)
}

// parsePosition takes digits only, and leaves room to add to the result.
func parsePosition(digits string) (progress.Bytes, bool) {
	n, err := strconv.ParseUint(digits, 10, 62)
	return progress.Bytes(n), err == nil //nolint:gosec // It has 62 bits.
}

// spanOf returns the span that a response's header says its body holds, and whether that
// header is consistent.
func spanOf(resp *http.Response) (span, bool) {
	length := progress.Bytes(resp.ContentLength)
	switch resp.StatusCode {
	case http.StatusOK, http.StatusNonAuthoritativeInfo:
		// Some servers send a range under the wrong status.
		if s, ok := parseContentRange(resp.Header.Get("Content-Range")); ok && s.end-s.start == length {
			return s, true
		}
		return span{0, length, length}, true
	case http.StatusPartialContent:
		s, ok := parseContentRange(resp.Header.Get("Content-Range"))
		return s, ok && s.start < s.end && (length == progress.Unknown || length == s.end-s.start)
	case http.StatusRequestedRangeNotSatisfiable:
		s, ok := parseContentRange(resp.Header.Get("Content-Range"))
		return s, ok && s.start == s.end
	}
	return span{}, false
}

func (s span) whole() bool { return s.start == 0 && s.end == s.total }

// continues reports whether a response continues the first have bytes of version e. The
// response holds s, and answers a request for the bytes from the offset from on. Its status is
// not proof enough, since some servers honour Range and ignore If-Range.
func (s span) continues(e fileVersion, from, have progress.Bytes, resp *http.Response) bool {
	if e.contradictedBy(resp, s.total) {
		return false
	}
	switch resp.StatusCode {
	case http.StatusRequestedRangeNotSatisfiable:
		return s.total == have && from == have && (e.Size == have || e.confirmedBy(resp))
	case http.StatusPartialContent:
		// Section 15.3.7: a 206 must repeat an ETag, but may leave out a date.
		if e.ETag != "" && !e.confirmedBy(resp) {
			return false
		}
	default:
		if !e.confirmedBy(resp) {
			return false
		}
	}
	if s.start > from {
		return false
	}
	return s.end == progress.Unknown || s.end == e.Size || s.end > have && (e.Size == progress.Unknown || s.end < e.Size)
}
