package download

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/util/progress"
)

const (
	// answerLimit covers connecting, redirects and the response's header.
	answerLimit = 2 * time.Minute
	// stallLimit is long because a background transfer that gives way to
	// other traffic may get next to nothing for minutes.
	stallLimit = 10 * time.Minute
	// bufferSize keeps system calls few on a fast link.
	bufferSize = 256 << 10
	// overlapSize is how much of a part must match before another URL continues it.
	overlapSize = 64 << 10
)

var errCut = errors.New("the connection closed before the end of the file")

// compare reads the bytes of a body that the sink already has, and moves the start of s past
// them. It reports whether they differ from the sink's at or after the offset from.
func (t *transfer) compare(resp *http.Response, s *span, from progress.Bytes, watch *watchdog) (differs bool, err error) {
	var kept []byte
	for have := t.out.size(); s.start < have; {
		end := have
		if s.start < from {
			end = from
		}
		got, err := t.read(resp, end-s.start, watch)
		if s.start >= from {
			kept = slices.Grow(kept[:0], len(got))[:len(got)]
			if _, err := t.out.ReadAt(kept, int64(s.start)); err != nil || !bytes.Equal(kept, got) {
				return err == nil, err
			}
		}
		s.start += progress.Bytes(len(got))
		if errors.Is(err, io.EOF) && s.start < have {
			return false, networkError{errCut}
		} else if err != nil && !errors.Is(err, io.EOF) {
			return false, err
		}
	}
	return false, nil
}

// copyBody appends a body that holds s to the sink.
func (t *transfer) copyBody(resp *http.Response, s span, watch *watchdog) error {
	for {
		got, err := t.read(resp, bufferSize, watch)
		if s.end != progress.Unknown && t.out.size()+progress.Bytes(len(got)) > s.end {
			return errors.New("the server sent more than it announced")
		}
		if len(got) > 0 {
			if _, err := t.out.Write(got); err != nil {
				return err
			}
		}
		t.stored += progress.Bytes(len(got))
		t.report()
		if errors.Is(err, io.EOF) {
			return t.checkEnd(s)
		} else if err != nil {
			return err
		}
	}
}

// read returns the next bytes of a body, at most limit. Its error is [io.EOF] or a networkError.
func (t *transfer) read(resp *http.Response, limit progress.Bytes, watch *watchdog) ([]byte, error) {
	if t.buffer == nil {
		t.buffer = make([]byte, bufferSize)
	}
	// Only reads are timed: a slow reader of our output is no stall.
	watch.arm(stallLimit)
	n, err := resp.Body.Read(t.buffer[:min(limit, bufferSize)])
	t.fetched += progress.Bytes(n)
	switch err = watch.disarm(err); {
	case err == nil, errors.Is(err, io.EOF):
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = networkError{errCut}
	default:
		err = networkError{fmt.Errorf("the connection failed: %w", err)}
	}
	return t.buffer[:n], err
}

// checkEnd returns an error if a body ended cleanly but before the end of its span.
func (t *transfer) checkEnd(s span) error {
	end := s.end
	if end == progress.Unknown {
		end = t.total
	}
	if end != progress.Unknown && t.out.size() != end {
		return networkError{errCut}
	}
	return nil
}

// A watchdog cancels a request that has been silent for too long.
type watchdog struct {
	timer *time.Timer
	limit time.Duration
	fired bool
}

func newWatchdog(cancel context.CancelFunc) *watchdog {
	timer := time.AfterFunc(stallLimit, cancel)
	timer.Stop()
	return &watchdog{timer: timer}
}

func (w *watchdog) arm(limit time.Duration) {
	w.limit = limit
	w.timer.Reset(limit)
}

// disarm stops the timer and returns err, or a timeout error if the watchdog caused err.
func (w *watchdog) disarm(err error) error {
	if !w.timer.Stop() {
		w.fired = true
	}
	if err != nil && w.fired {
		return networkError{fmt.Errorf("the server sent nothing for %.0f minutes", w.limit.Minutes())}
	}
	return err
}
