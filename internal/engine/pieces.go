package engine

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/neat-go/neat/transports"
)

// A pieceReader lets Read hand out an SCTP message that is too long for it. The
// dialler chooses messages, and the server may be one that reads a byte stream.
type pieceReader struct {
	stream  transports.Stream
	holding atomic.Bool // rest is not empty

	mu   sync.Mutex
	rest []byte
}

func (r *pieceReader) Read(p []byte) (n int, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.rest) == 0 {
		if n, err = r.stream.Read(p); !errors.Is(err, io.ErrShortBuffer) {
			return n, err
		}
		if r.rest, err = r.stream.ReadMessage(); err != nil {
			return 0, err
		}
	}
	n = copy(p, r.rest)
	r.hold(r.rest[n:])
	return n, nil
}

// ReadMessage first returns what Read has left of one.
func (r *pieceReader) ReadMessage() ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if rest := r.rest; len(rest) > 0 {
		r.hold(nil)
		return rest, nil
	}
	return r.stream.ReadMessage()
}

func (r *pieceReader) hold(rest []byte) {
	if r.rest = rest; len(rest) == 0 {
		r.rest = nil // or it would keep the whole message alive
	}
	r.holding.Store(r.rest != nil)
}
