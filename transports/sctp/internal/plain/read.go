package plain

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/neat-go/neat/transports/sctp/internal/mapping"
)

const pieceSize = 32 << 10

// An inbox holds what was received and not read.
type inbox struct {
	buffer []byte
	ready  []byte            // bytes in buffer, or a message that the reader may keep
	split  map[uint16][]byte // incomplete messages, by stream
	held   int               // bytes in split
	err    error             // ended the association
}

// fill returns nil once ready has data.
func (f *Flow) fill(ctx context.Context) error {
	if f.buffer == nil {
		f.buffer, f.split = make([]byte, pieceSize), map[uint16][]byte{}
	}
	for len(f.ready) == 0 && f.err == nil {
		piece, err := f.association.Receive(ctx, f.buffer)
		f.noteArrival()
		switch {
		case err != nil && errors.Is(err, ctx.Err()):
			return err
		case errors.Is(err, io.EOF) && f.held > 0:
			f.err = io.ErrUnexpectedEOF
		case err != nil:
			f.err = err
		case !f.delivery.Messages && piece.Abandoned:
			f.fail(errors.New("the peer gave up part of a byte stream: ask for messages to read such a peer"))
		case !f.delivery.Messages:
			f.ready = f.buffer[:piece.N]
		case f.held+piece.N > mapping.MaxMessage:
			f.fail(mapping.ErrTooLong(f.held+piece.N, mapping.MaxMessage))
		case piece.End || piece.Abandoned:
			head := f.split[piece.Stream]
			delete(f.split, piece.Stream)
			if f.held -= len(head); !piece.Abandoned {
				f.ready = slices.Concat(head, f.buffer[:piece.N])
			}
		default:
			f.split[piece.Stream] = append(f.split[piece.Stream], f.buffer[:piece.N]...)
			f.held += piece.N
		}
	}
	return f.err
}

func (f *Flow) fail(err error) {
	f.err, f.split = err, nil
	f.association.Abort()
}

// read calls take once there is data, with the lock held.
func (f *Flow) read(ctx context.Context, take func() error) error {
	err := acquire(ctx, f.reading)
	if err == nil {
		if err = f.fill(ctx); err == nil {
			err = take()
		}
		<-f.reading
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, io.EOF) && !f.closed.Load():
		return io.EOF
	}
	return f.opError("read", err)
}

// Read returns bytes, or one message. A message that does not fit stays for the next call.
func (f *Flow) Read(p []byte) (n int, err error) {
	if len(p) == 0 && !f.delivery.Messages && !f.closed.Load() {
		return 0, nil
	}
	err = f.read(contextOf(&f.readDeadline), func() error {
		if f.delivery.Messages && len(f.ready) > len(p) {
			return mapping.ErrShortBuffer(len(f.ready))
		}
		n = copy(p, f.ready)
		f.ready = f.ready[n:]
		return nil
	})
	return n, err
}

// ReadMessage returns the next message, or some bytes of a byte stream.
func (f *Flow) ReadMessage() (message []byte, err error) {
	err = f.read(contextOf(&f.readDeadline), func() error {
		if message, f.ready = f.ready, nil; !f.delivery.Messages {
			message = bytes.Clone(message)
		}
		return nil
	})
	return message, err
}

// WaitReadable returns nil once Read would return data, the end of the flow, or a reset.
func (f *Flow) WaitReadable(ctx context.Context) error {
	either, cancel := context.WithCancel(contextOf(&f.readDeadline))
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	err := f.read(either, func() error { return nil })
	switch {
	case err == nil, either.Err() == nil && !f.closed.Load():
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return err
}
