package download

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"os"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/util/progress"
)

var errCannotRewind = errors.New("the download must start again, which a stream cannot; discard the output")

// A stream is a sink that cannot take back what it was given.
type stream struct {
	w       io.Writer
	close   func() error
	held    fileVersion
	written progress.Bytes
	last    []byte // at least overlapSize of what was written
	want    *Checksum
	sum     hash.Hash
}

func newStream(ctx context.Context, w io.Writer, want *Checksum) *stream {
	if f, ok := w.(*os.File); ok {
		w = writerFunc(func(p []byte) (int, error) {
			return unlessDone(ctx, func() (int, error) { return f.Write(p) })
		})
	}
	return &stream{w: w, close: func() error { return nil }, want: want, sum: sha256.New()}
}

func openSpecial(ctx context.Context, path string, want *Checksum) (*stream, error) {
	f, err := unlessDone(ctx, func() (*os.File, error) {
		return os.OpenFile(path, os.O_WRONLY, 0) //nolint:gosec // The user named it.
	})
	if err != nil {
		return nil, err
	}
	s := newStream(ctx, f, want)
	s.close = f.Close
	return s, nil
}

func (s *stream) Write(p []byte) (int, error) {
	n, err := s.w.Write(p)
	s.written += progress.Bytes(n)
	if len(s.last) > 2*overlapSize {
		s.last = slices.Delete(s.last, 0, len(s.last)-overlapSize)
	}
	if n >= overlapSize {
		s.last = s.last[:0]
	}
	s.last = append(s.last, p[max(n-overlapSize, 0):n]...)
	if s.want != nil {
		s.sum.Write(p[:n])
	}
	return n, err
}

func (s *stream) size() progress.Bytes { return s.written }
func (s *stream) version() fileVersion { return s.held }
func (s *stream) canRewind() bool      { return false }

func (s *stream) overlap() (progress.Bytes, error) { return max(s.written-overlapSize, 0), nil }

func (s *stream) ReadAt(p []byte, offset int64) (int, error) {
	return copy(p, s.last[int64(len(s.last))+offset-int64(s.written):]), nil
}

func (s *stream) commit(context.Context, time.Time) error {
	if s.want != nil {
		if err := s.want.check(Checksum(s.sum.Sum(nil))); err != nil {
			s.written = 0 // so that abandon does not mention the partial output
			return fmt.Errorf("%w; discard the output", err)
		}
	}
	return s.close()
}

func (s *stream) begin(e fileVersion) error {
	if s.written > 0 {
		return errCannotRewind
	}
	s.held = e
	return nil
}

func (s *stream) abandon() string {
	_ = s.close()
	if s.written == 0 {
		return ""
	}
	return fmt.Sprintf("only %v was written", s.written)
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// unlessDone runs call, but returns early if ctx ends, so that Ctrl-C ends the wait for a pipe
// that nobody reads. There is no portable way to cancel such a call, so it goes on in the
// background.
func unlessDone[T any](ctx context.Context, call func() (T, error)) (T, error) {
	var (
		value, none T
		err         error
	)
	done := make(chan struct{})
	go func() {
		defer close(done)
		value, err = call()
	}()
	select {
	case <-done:
		return value, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
