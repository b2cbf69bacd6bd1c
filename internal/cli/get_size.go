package cli

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http/httptrace"
	"sync"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/progress"
)

// Flows count bytes on the wire, and one whose size runs out early would relax
// before the end. So these allowances are generous.
const (
	// headerAllowance is also the size of a flow until a response tells more.
	headerAllowance = 4 << 10
	// framingShare is the part of a body that TLS records of 4 KiB add, as a divisor.
	framingShare = 128
)

var errNoSize = errors.New("the server does not tell the file's size, which --deadline needs: add --size, such as --size 4GiB")

// A carrier knows which of a download's flows has the current request. After
// redirects, that need not be the newest.
type carrier struct {
	mu     sync.Mutex
	flow   *api.Flow
	before int64 // what it had received when the request began
	secure bool
}

// follow returns a context whose requests the carrier follows.
func (c *carrier) follow(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		conn := got.Conn
		tunnel, tunnelled := conn.(*tls.Conn)
		if tunnelled {
			conn = tunnel.NetConn()
		}
		if flow, ok := conn.(*api.Flow); ok {
			c.use(flow, tunnelled)
		}
	}})
}

func (c *carrier) use(flow *api.Flow, tunnelled bool) {
	before, secure := flow.Stats().BytesReceived, tunnelled || flow.Report().TLS != nil
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flow, c.before, c.secure = flow, before, secure
}

// current returns nil before the first connection.
func (c *carrier) current() *api.Flow {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.flow
}

func (c *carrier) outlook() (progress.Outlook, bool) { return outlookOf(c.current()) }

// expect gives the flow its size, which counts from the flow's start, for a body
// that holds a file from start on.
func (c *carrier) expect(intent *intentFlags, start, total progress.Bytes) error {
	c.mu.Lock()
	flow, before, framed := c.flow, c.before, c.secure
	c.mu.Unlock()
	if total == progress.Unknown {
		switch {
		case intent.size > 0:
			total, framed = progress.Bytes(intent.size), true // in chunks
		case intent.deadline.IsZero():
			return nil
		default:
			return errNoSize
		}
	}
	left := min(int64(total-start), 1<<62)
	if left <= 0 || flow == nil {
		return nil
	}
	if framed {
		left += left / framingShare
	}
	if err := flow.Update(api.WithSize(before + headerAllowance + left)); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil // reading the body tells why it closed
}
