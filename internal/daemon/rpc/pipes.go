package rpc

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/engine"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

const (
	// A flow waits for data with a small buffer, and takes a large buffer from a pool while
	// data keeps coming. The large buffer holds any datagram.
	idleChunk = 4 << 10
	busyChunk = 256 << 10

	// cancelGrace is the delay before the end of a client's stream is passed on as a
	// half-close. Node's client ends its stream just before it cancels, and that must not
	// reach the peer as a clean end.
	cancelGrace = 250 * time.Millisecond
)

var busyChunks = sync.Pool{New: func() any { return new([busyChunk]byte) }}

// pipes are the two directions of a relayed flow.
type pipes struct {
	flow      *engine.Flow
	stream    flowStream
	datagrams bool

	writeMu  sync.Mutex // held while writing to the flow
	writeErr error
}

func (p *pipes) upload(ctx context.Context) error {
	for {
		request, closeWrite, err := p.stream.receive()
		switch {
		case errors.Is(err, io.EOF):
			select {
			case <-time.After(cancelGrace):
				return p.closeWrite()
			case <-ctx.Done():
				return ended(ctx)
			}
		case err != nil:
			return err
		case closeWrite:
			return p.closeWrite()
		}
		if err := p.send(request.GetData(), request.GetOptions()); errors.Is(err, syscall.EMSGSIZE) {
			return invalidf("%s", err.Error()) // it is the client's error, and not the peer's
		} else if err != nil {
			return err
		}
	}
}

func (p *pipes) send(data []byte, given *neatv1.MessageOptions) error {
	if given == nil {
		return p.write(func() error {
			n, err := p.flow.Write(data)
			data = data[n:]
			return err
		})
	}
	if !p.flow.HasMessages() {
		return invalidf("the flow is a byte stream, so its data can have no options: give the intent a framer")
	}
	if err := checkKnown(given); err != nil {
		return err
	}
	options := engine.MessageOptions{Unordered: given.GetUnordered(), Lifetime: given.GetLifetime().AsDuration()}
	if err := engine.CheckLifetime(options.Lifetime); err != nil && given.GetLifetime() != nil {
		return invalidf("%w", err)
	}
	return p.write(func() error { return p.flow.WriteMessageWith(data, options) })
}

// refuseMore fails the call if the client sends data after its half-close, so that the data is
// not silently lost.
func (p *pipes) refuseMore() error {
	_, _, err := p.stream.receive()
	switch {
	case err == nil:
		return invalidf("nothing may follow close_write")
	case errors.Is(err, io.EOF):
		return nil
	default:
		return err
	}
}

func (p *pipes) closeWrite() error {
	return p.write(func() error {
		// UDP and plain SCTP have no half-close, and their replies may still come.
		if err := p.flow.CloseWrite(); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		return nil
	})
}

// write runs a step that writes to the flow, and repeats it if [pipes.endOfData] interrupts
// it.
func (p *pipes) write(step func() error) error {
	for {
		p.writeMu.Lock()
		err := step()
		interrupted := errors.Is(err, os.ErrDeadlineExceeded)
		if err != nil && !interrupted {
			err = peerError{err}
			p.writeErr = err
		}
		p.writeMu.Unlock()
		if !interrupted {
			return err
		}
	}
}

func (p *pipes) download() error {
	if p.flow.HasMessages() && !p.datagrams {
		return p.downloadMessages()
	}
	idle := make([]byte, idleChunk)
	busy := p.datagrams
	for {
		var err error
		if busy {
			chunk := busyChunks.Get().(*[busyChunk]byte)
			busy, err = p.forward(chunk[:])
			busyChunks.Put(chunk)
		} else {
			busy, err = p.forward(idle)
		}
		if errors.Is(err, io.EOF) {
			return p.endOfData()
		} else if err != nil {
			return err
		}
	}
}

// downloadMessages passes on messages whole, whatever their size.
func (p *pipes) downloadMessages() error {
	for {
		message, err := p.flow.ReadMessage()
		if errors.Is(err, io.EOF) {
			return p.endOfData()
		} else if err != nil {
			return peerError{err}
		}
		if err := p.stream.sendData(message); err != nil {
			return err
		}
	}
}

// forward reads once from the flow and sends the data to the client. The buffer may be reused
// when it returns.
func (p *pipes) forward(buffer []byte) (busy bool, err error) {
	n, err := p.flow.Read(buffer)
	if n > 0 || p.datagrams && err == nil {
		if err := p.stream.sendData(buffer[:n]); err != nil {
			return false, err
		}
	}
	if err != nil {
		return false, peerError{err}
	}
	return p.datagrams || n >= idleChunk, nil
}

// endOfData handles EOF from the flow, which may be a half-close or a reset. The kernel
// reports a reset only once: if a write got the error, a read sees a clean end. So endOfData
// interrupts any write that is under way, and checks its result.
func (p *pipes) endOfData() error {
	_ = p.flow.SetWriteDeadline(time.Unix(1, 0)) // it fails only on a closed flow
	p.writeMu.Lock()
	err := p.writeErr
	_ = p.flow.SetWriteDeadline(time.Time{})
	p.writeMu.Unlock()
	if err != nil {
		return err
	}
	return p.stream.sendCloseWrite()
}
