package quic

import (
	"bufio"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	quicgo "github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"
)

// retryControl is the wait after the control stream had no room.
const retryControl = 100 * time.Millisecond

// A windowUpdate asks the peer to have at most so many bytes of one flow in flight, or lifts
// the limit with zero. On the wire it is two variable-length integers.
type windowUpdate struct {
	id    quicgo.StreamID
	bytes int64
}

func (u windowUpdate) append(b []byte) []byte {
	return quicvarint.Append(quicvarint.Append(b, uint64(u.id)), min(uint64(u.bytes), quicvarint.Max))
}

var errNotAFlow = errors.New("a window is for a stream that cannot be a flow")

func readWindowUpdate(r io.ByteReader) (windowUpdate, error) {
	id, err := quicvarint.Read(r)
	if err != nil {
		return windowUpdate{}, err
	}
	if id%idStep != 0 {
		return windowUpdate{}, errNotAFlow
	}
	bytes, err := quicvarint.Read(r)
	return windowUpdate{quicgo.StreamID(id), int64(bytes)}, err
}

// A controlStream is the one unidirectional stream that a NEAT program sends, from when it
// first has a window to tell.
type controlStream struct {
	mu     sync.Mutex
	stream *quicgo.SendStream
	unsent map[quicgo.StreamID]int64
	retry  *time.Timer
}

// sendWindow does not block.
func (c *connection) sendWindow(u windowUpdate) {
	s := &c.control
	s.mu.Lock()
	if s.unsent == nil {
		s.unsent = map[quicgo.StreamID]int64{}
	}
	s.unsent[u.id] = u.bytes
	s.mu.Unlock()
	c.flushControl()
}

func (c *connection) flushControl() {
	s := &c.control
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stream == nil {
		var err error
		if s.stream, err = c.quic.OpenUniStream(); err != nil { // the connection has closed
			return
		}
		s.stream.SetPriority(0, false) // ahead of the flows
	}
	var updates []byte
	for id, bytes := range s.unsent {
		updates = windowUpdate{id, bytes}.append(updates)
	}
	switch err := s.stream.TryWriteAll(updates); {
	case !errors.Is(err, quicgo.ErrWouldBlock):
		clear(s.unsent)
	case s.retry == nil:
		s.retry = time.AfterFunc(retryControl, c.flushControl)
	default:
		s.retry.Reset(retryControl)
	}
}

// serveUniStreams reads a NEAT peer's control stream, and discards the unidirectional streams
// of any other. When the connection has closed, it fails the flows.
func (c *connection) serveUniStreams() {
	for {
		stream, err := c.quic.AcceptUniStream(context.Background())
		if err != nil {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.fail(translate(err), closedInOrder(err))
			return
		}
		if c.neat {
			go c.readControl(stream)
		} else {
			go io.Copy(io.Discard, stream) //nolint:errcheck // An error ends only this stream.
		}
	}
}

func (c *connection) readControl(stream io.Reader) {
	for r := bufio.NewReaderSize(stream, 256); ; {
		u, err := readWindowUpdate(r)
		if errors.Is(err, errNotAFlow) {
			c.close(codeProtocol)
		}
		if err != nil {
			return
		}
		c.mu.Lock()
		for u.id >= c.nextID && c.err == nil { // the window has overtaken the flow's header
			c.wait(&c.changed, nil, nil)
		}
		if f := c.flows[u.id]; f != nil {
			f.setWindow(&f.peerWindow, u.bytes)
		}
		c.mu.Unlock()
	}
}
