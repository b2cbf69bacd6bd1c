package download

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/neat-go/neat/internal/util/progress"
)

// maxRestarts bounds the restarts for a file that changes faster than it arrives, or a server
// whose ranges are always wrong.
const maxRestarts = 5

// A transfer moves one URL into one sink, over as many requests as it takes.
type transfer struct {
	req    Request
	source *url.URL
	target target
	out    sink
	old    *oldFile // nil unless only a newer file is wanted
	clock  clock

	started    bool // a body has been accepted in this run
	upToDate   bool // the old file needs no replacing
	fromStart  bool // the next request must not ask for a range
	movedPath  bool // redirects end at another path than the part's
	mismatched bool // the server's bytes are not those of the part
	restarts   int
	modified   time.Time // as the server last gave it
	total      progress.Bytes
	fetched    progress.Bytes // read from bodies
	stored     progress.Bytes // of those, written to the sink
	buffer     []byte
}

// attempt makes one request. If it is not done and has no error, the next
// request may follow at once.
func (t *transfer) attempt(ctx context.Context) (done bool, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watch := newWatchdog(cancel)

	have, held := t.out.size(), t.out.version()
	resuming := have > 0 && held.validator() != "" && !t.fromStart
	t.fromStart = false
	// A validator says nothing about another URL, so there some bytes must match too.
	from, otherURL := have, held.Source != sourceID(t.source) || t.movedPath
	header := http.Header{}
	switch {
	case resuming:
		if otherURL {
			if from, err = t.out.overlap(); err != nil {
				return false, err
			}
		}
		header.Set("Range", fmt.Sprintf("bytes=%d-", from))
		header.Set("If-Range", held.validator())
	case t.old != nil && !t.started:
		header.Set("If-Modified-Since", t.old.modified.UTC().Format(http.TimeFormat))
	}
	watch.arm(answerLimit)
	resp, err := t.get(ctx, header)
	if err = watch.disarm(err); err != nil {
		return false, err
	}
	defer resp.Body.Close()

	s, valid := spanOf(resp)
	pastEnd := resp.StatusCode == http.StatusRequestedRangeNotSatisfiable
	expected := valid || pastEnd || resp.StatusCode == http.StatusPartialContent
	// If the whole file is coming anyway, only a stream has to pass over what it has written.
	continues := valid && resuming && s.continues(held, from, have, resp) && (resp.StatusCode == http.StatusPartialContent || !s.whole() || !t.out.canRewind())
	switch {
	case t.old != nil && !t.started && t.old.current(resp):
		t.upToDate = true
		return true, nil
	case !expected, pastEnd && !resuming:
		return false, newStatusError(resp)
	case continues && !otherURL && resourceOf(resp) != held.Resource:
		t.movedPath = true
		return false, nil
	case continues && (!otherURL || held.identifiedBy(resp, s.total)):
		err = t.resume(s)
	case valid && !pastEnd && s.whole():
		from, err = 0, t.begin(resp, s)
	case resuming:
		t.fromStart = true
		return false, nil
	default:
		err = fmt.Errorf("%s sent only part of the file when asked for all of it", redact(resp.Request.URL))
	}
	if err != nil {
		return false, err
	}
	return t.receive(resp, s, from, watch)
}

// receive takes the body of an answer that was accepted. The sink's bytes from the offset from on must match it.
func (t *transfer) receive(resp *http.Response, s span, from progress.Bytes, watch *watchdog) (done bool, err error) {
	have, pastEnd := t.out.size(), resp.StatusCode == http.StatusRequestedRangeNotSatisfiable
	if modified, err := http.ParseTime(resp.Header.Get("Last-Modified")); err == nil {
		t.modified = modified
	}
	announce := !t.started && have > 0
	t.started = true
	t.report()
	if !pastEnd { // after a 416, nothing is missing
		if t.mismatched, err = t.compare(resp, &s, from, watch); t.mismatched || err != nil {
			t.fromStart = t.mismatched
			return false, err
		}
	}
	if announce {
		t.req.Notice(fmt.Sprintf("resuming %s after %v", t.target.label(), have))
	}
	if pastEnd {
		return true, nil
	}
	if err := t.copyBody(resp, s, watch); err != nil {
		return false, err
	}
	return s.end == progress.Unknown || t.out.size() == t.total, nil
}

func (t *transfer) resume(s span) error {
	if t.total = t.out.version().Size; t.total == progress.Unknown {
		t.total = s.total
	}
	return t.req.Expect(s.start, t.total)
}

// begin prepares to take a whole file.
func (t *transfer) begin(resp *http.Response, s span) error {
	offered := versionOf(t.source, resp, s.total)
	if err := t.checkReplacement(resp, offered); err != nil {
		return err
	}
	reason := t.restartReason(resp, offered)
	if reason != "" {
		if t.restarts++; t.restarts > maxRestarts {
			return fmt.Errorf("gave up after starting again %d times: %s", maxRestarts, reason)
		}
	}
	if err := t.req.Expect(0, s.total); err != nil {
		return err
	}
	if err := t.out.begin(offered); errors.Is(err, errCannotRewind) {
		return fmt.Errorf("%s: %w", reason, err)
	} else if err != nil {
		return err
	}
	t.total, t.movedPath, t.modified = s.total, false, time.Time{}
	if reason != "" {
		t.req.Notice(reason + "; starting again from the beginning")
	}
	if s.total == progress.Unknown && resp.ProtoMajor == 1 && len(resp.TransferEncoding) == 0 {
		t.req.Notice("the server does not mark the end of the file, so a cut connection may go unnoticed")
	}
	return nil
}

// restartReason says why the sink's data cannot be used. It returns "" if the sink is empty.
func (t *transfer) restartReason(resp *http.Response, offered fileVersion) string {
	held := t.out.version()
	differs := t.mismatched || held.contradictedBy(resp, offered.Size)
	switch {
	case t.out.size() == 0:
		return ""
	case held.validator() == "":
		return "nothing shows that the file is unchanged"
	case held.Source != offered.Source && (differs || !held.confirmedBy(resp)):
		return "what was saved came from another URL, and is not of this file"
	case differs:
		return "the file has changed on the server"
	default:
		return "the server cannot resume"
	}
}

func (t *transfer) report() {
	t.req.Progress(Progress{Name: t.target.label(), Done: t.out.size(), Total: t.total, Fetched: t.fetched})
}
