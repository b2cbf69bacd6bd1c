package cli

import (
	"context"
	"errors"
	"io"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/term"

	"github.com/neat-go/neat/api"
)

// A pipeEnd is which side of a flow the command is.
type pipeEnd int

const (
	caller pipeEnd = iota
	answerer
)

// quietPeriod is how long a caller waits where there is no sure sign of the
// end: for the replies of a peer that cannot be told of ours, and for stdin once
// the peer has finished.
const quietPeriod = time.Second

// largestRequest is the most that a server commonly allows an HTTP header.
const largestRequest = 16 << 10

// copyBuffer holds any datagram, and keeps system calls few on a fast link.
const copyBuffer = 256 << 10

// pipe joins a flow to stdin and stdout until the conversation is over, and
// closes it. With sendAll, it is not over before stdin is.
func (a *app) pipe(ctx context.Context, flow *api.Flow, end pipeEnd, sendAll bool) (err error) {
	input := &watchedReader{Reader: a.In}
	sending := start("send", func() error { return send(ctx, flow, input, end) })
	receiving := start("receive", func() error {
		// Not spliced: that would blame stdout for a reset, and count bytes late.
		_, err := io.CopyBuffer(struct{ io.Writer }{a.Out}, struct{ io.Reader }{flow}, make([]byte, copyBuffer))
		return err
	})
	defer func() {
		if err != nil {
			_ = flow.Abort() // or the peer would take half an upload for the whole
		}
		_ = flow.Close()
		_ = receiving.wait(ctx, nil) // what has arrived may still be on its way to stdout
	}()

	select {
	case <-ctx.Done():
		return errInterrupted
	case <-sending.done:
		// A peer that cuts us off has often said why, so hear it out even then.
		var giveUp func() bool
		if sending.err != nil || end == caller && !canHalfClose(flow.Report()) {
			giveUp = stands(func() int64 { now := flow.Stats(); return now.BytesRead + now.BytesDelivered })
		}
		return errors.Join(sending.err, receiving.wait(ctx, giveUp))
	case <-receiving.done:
	}
	switch {
	case receiving.err != nil:
		return receiving.err
	case sendAll:
		return sending.wait(ctx, nil)
	case isTerminal(a.In) && input.waiting.Load():
		return nil
	}
	return a.finishSending(ctx, flow, sending, input)
}

func canHalfClose(r api.Report) bool {
	return r.Transport != api.UDP && (r.Association == nil || r.Association.Mapped || r.TLS != nil)
}

// finishSending runs once the peer has sent its last byte. TCP does not tell
// whether it has gone or still reads, so an idle stdin ends the wait unless
// there is a sign of an upload.
func (a *app) finishSending(ctx context.Context, flow *api.Flow, sending *task, input *watchedReader) error {
	atEnd := flow.Stats()
	stalled := stands(input.bytes.Load)
	return sending.wait(ctx, func() bool {
		if !stalled() || !input.waiting.Load() {
			return false
		}
		if isTerminal(a.In) {
			return true
		}
		if isUpload(atEnd, flow.Stats(), input.bytes.Load()) {
			return false
		}
		a.notef("neat: note: the peer has finished, and stdin is idle but has not ended; --send-all waits for it")
		return true
	})
}

// isUpload tells an upload from a request that has had its answer: it is large,
// or the peer never spoke, or the peer has taken data since it finished.
func isUpload(atEnd, now api.Stats, sent int64) bool {
	return sent > largestRequest || sent > 0 && atEnd.BytesRead == 0 || now.BytesDelivered > atEnd.BytesDelivered
}

// stands returns a function that reports whether count is as it was last time.
func stands(count func() int64) func() bool {
	last := count()
	return func() bool {
		before := last
		last = count()
		return last == before
	}
}

func send(ctx context.Context, flow *api.Flow, input *watchedReader, end pipeEnd) error {
	var source io.Reader = input
	if file, ok := input.Reader.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			source = file // never keeps us waiting, and suits sendfile
		}
	}
	n, err := flow.ReadFrom(source)
	// A listener with nothing to say stays open, or its caller would take it
	// for finished.
	if err != nil || n == 0 && end == answerer {
		return err
	}
	if ctx.Err() != nil { // Ctrl-C has also ended the program that feeds us
		return errInterrupted
	}
	// UDP and plain SCTP have no half-close, and with nothing sent nothing can have been lost.
	if err := flow.CloseWrite(); !errors.Is(err, errors.ErrUnsupported) && n > 0 {
		return err
	}
	return nil
}

// A watchedReader shows whether its source keeps it waiting.
type watchedReader struct {
	io.Reader
	bytes   atomic.Int64
	waiting atomic.Bool
}

func (r *watchedReader) Read(p []byte) (int, error) {
	r.waiting.Store(true)
	n, err := r.Reader.Read(p)
	r.bytes.Add(int64(n))
	r.waiting.Store(false)
	return n, err
}

func isTerminal(r io.Reader) bool {
	file, ok := r.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
