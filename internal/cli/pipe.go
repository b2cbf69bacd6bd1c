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

// A flowEnd says whether the command is the client or the server of a flow.
type flowEnd int

const (
	clientEnd flowEnd = iota
	serverEnd
)

// quietPeriod is how long the command waits when it has no sure sign of the end. It
// waits that long for replies on a transport without half-close, and for stdin after
// the peer has finished.
const quietPeriod = time.Second

// largestRequest is the most that a server commonly allows an HTTP header.
const largestRequest = 16 << 10

// copyBuffer holds any datagram, and keeps system calls few on a fast link.
const copyBuffer = 256 << 10

// pipe copies stdin to a flow and the flow to stdout, and closes the flow when the
// exchange is over. With sendAll, it also waits for the end of stdin. With lines, each
// line is a message.
func (a *app) pipe(ctx context.Context, flow *api.Flow, end flowEnd, sendAll, lines bool) (err error) {
	for _, unmet := range flow.Report().Unmet {
		a.notef("neat: note: %s", unmet)
	}
	defer a.warnOfRisk(flow)()

	input := &watchedReader{Reader: a.In}
	sending := start("send", func() error { return send(ctx, flow, input, end, lines) })
	receiving := start("receive", func() error {
		if lines {
			return printMessages(a.Out, flow)
		}
		// The wrappers prevent splice, which would blame stdout for a reset and count bytes late.
		_, err := io.CopyBuffer(struct{ io.Writer }{a.Out}, struct{ io.Reader }{flow}, make([]byte, copyBuffer))
		return err
	})
	defer func() {
		if err != nil {
			_ = flow.Abort() // a clean close would make half an upload look complete
		}
		_ = flow.Close()
		_ = receiving.wait(ctx, nil) // what has arrived may still be on its way to stdout
	}()

	select {
	case <-ctx.Done():
		return errInterrupted
	case <-sending.done:
		// A peer that resets the flow has often said why, so keep reading even after an error.
		var giveUp func() bool
		if sending.err != nil || end == clientEnd && !canHalfClose(flow.Report()) {
			giveUp = unchanged(func() int64 { now := flow.Stats(); return now.BytesRead + now.BytesDelivered })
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
	return r.Transport != api.UDP && (r.Association == nil || r.Association.Mapped || r.TLS != nil && r.Transport != api.QUIC)
}

// finishSending waits for the rest of stdin after the peer has sent its last byte. TCP
// does not tell whether the peer has gone or is still reading. An idle stdin therefore
// ends the wait, unless there is a sign of an upload.
func (a *app) finishSending(ctx context.Context, flow *api.Flow, sending *task, input *watchedReader) error {
	atEnd := flow.Stats()
	stalled := unchanged(input.bytes.Load)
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

// isUpload distinguishes an upload from a request that has been answered. An upload is
// large, or the peer has sent nothing, or the peer has acknowledged more data since it
// finished sending.
func isUpload(atEnd, now api.Stats, sent int64) bool {
	return sent > largestRequest || sent > 0 && atEnd.BytesRead == 0 || now.BytesDelivered > atEnd.BytesDelivered
}

// unchanged returns a function that reports whether count is the same as at the previous call.
func unchanged(count func() int64) func() bool {
	last := count()
	return func() bool {
		before := last
		last = count()
		return last == before
	}
}

func send(ctx context.Context, flow *api.Flow, input *watchedReader, end flowEnd, lines bool) error {
	var source io.Reader = input
	if file, ok := input.Reader.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			source = file // a regular file never blocks, and allows sendfile
		}
	}
	copyFrom := flow.ReadFrom
	if lines {
		copyFrom = func(r io.Reader) (int64, error) { return sendLines(flow, r) }
	}
	n, err := copyFrom(source)
	// A server with nothing to send does not half-close, or its client would take the
	// exchange for finished.
	if err != nil || n == 0 && end == serverEnd {
		return err
	}
	if ctx.Err() != nil { // Ctrl-C has also ended the program that feeds us
		return errInterrupted
	}
	// UDP and plain SCTP have no half-close. If nothing was sent, a failure loses nothing.
	if err := flow.CloseWrite(); !errors.Is(err, errors.ErrUnsupported) && n > 0 {
		return err
	}
	return nil
}

// A watchedReader counts the bytes read, and records whether a Read is blocked.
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
