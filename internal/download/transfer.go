package download

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/neat-go/neat/internal/progress"
)

// maxRestarts ends the chase after a file that changes faster than it arrives,
// or a server whose ranges are always wrong.
const maxRestarts = 5

// A transfer moves one URL into one sink, over as many requests as it takes.
type transfer struct {
	req    Request
	source *url.URL
	name   string
	out    sink
	wait   waitFunc

	started   bool // a body has been accepted in this run
	fromStart bool // the next request must not ask for a range
	restarts  int
	total     progress.Bytes
	fetched   progress.Bytes // read from bodies
	stored    progress.Bytes // of those, written to the sink
	buffer    []byte
}

// attempt makes one request. If it is not done and has no error, the next
// request may follow at once.
func (t *transfer) attempt(ctx context.Context) (done bool, err error) {
	ctx, dog := newWatchdog(ctx)
	defer dog.release()

	have, held := t.out.size(), t.out.holds()
	resuming := have > 0 && held.validator() != "" && !t.fromStart
	header := http.Header{}
	if resuming {
		header.Set("Range", fmt.Sprintf("bytes=%d-", have))
		header.Set("If-Range", held.validator())
	}
	dog.arm(answerLimit)
	resp, err := get(ctx, t.req.Transport, t.source, header)
	if err = dog.disarm(err); err != nil {
		return false, err
	}
	defer resp.Body.Close()

	s, valid := spanOf(resp)
	pastEnd := resp.StatusCode == http.StatusRequestedRangeNotSatisfiable
	expected := valid || pastEnd || resp.StatusCode == http.StatusPartialContent
	switch {
	case !expected, pastEnd && !resuming:
		return false, newStatusError(resp)
	case valid && resuming && s.continues(held, have, resp) && !t.prefersRestart(s):
		err = t.resume(s)
	case valid && !pastEnd && s.whole():
		err = t.begin(resp, s)
	case resuming:
		t.fromStart = true
		return false, nil
	default:
		err = fmt.Errorf("%s sent only part of the file when asked for all of it", redact(resp.Request.URL))
	}
	if err != nil {
		return false, err
	}
	t.started, t.fromStart = true, false
	t.report()
	if pastEnd {
		return true, nil // nothing was missing
	}
	if err := t.copyBody(resp, s, dog); err != nil {
		return false, err
	}
	return s.end == progress.Unknown || t.out.size() == t.total, nil
}

// prefersRestart reports that the whole file is coming anyway, and the sink can
// take it. A stream has to pass over what it has already written.
func (t *transfer) prefersRestart(s span) bool {
	_, isStream := t.out.(*stream)
	return s.whole() && !isStream
}

func (t *transfer) resume(s span) error {
	if t.total = t.out.holds().Size; t.total == progress.Unknown {
		t.total = s.total
	}
	if !t.started {
		t.req.Notice(fmt.Sprintf("resuming %s after %v", t.name, t.out.size()))
	}
	return t.req.Expect(s.start, t.total)
}

// begin prepares to take a whole file.
func (t *transfer) begin(resp *http.Response, s span) error {
	reason := t.restartReason(resp, s)
	if reason != "" {
		if t.restarts++; t.restarts > maxRestarts {
			return fmt.Errorf("gave up after starting again %d times: %s", maxRestarts, reason)
		}
	}
	if err := t.req.Expect(0, s.total); err != nil {
		return err
	}
	if err := t.out.begin(editionOf(resp, s.total)); errors.Is(err, errCannotRewind) {
		return fmt.Errorf("%s: %w", reason, err)
	} else if err != nil {
		return err
	}
	t.total = s.total
	if reason != "" {
		t.req.Notice(reason + "; starting again from the beginning")
	}
	if s.total == progress.Unknown && resp.ProtoMajor == 1 && len(resp.TransferEncoding) == 0 {
		t.req.Notice("the server does not mark the end of the file, so a cut connection may go unnoticed")
	}
	return nil
}

// restartReason says why the sink's data is of no use. It is empty if there is none.
func (t *transfer) restartReason(resp *http.Response, s span) string {
	switch held := t.out.holds(); {
	case t.out.size() == 0:
		return ""
	case held.validator() == "":
		return "nothing shows that the file is unchanged"
	case held.contradictedBy(resp, s.total):
		return "the file has changed on the server"
	default:
		return "the server cannot resume"
	}
}

func (t *transfer) report() {
	t.req.Progress(Progress{Name: t.name, Done: t.out.size(), Total: t.total, Fetched: t.fetched})
}
