package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/steer"
	"github.com/neat-go/neat/internal/util/tcpsock"
	"github.com/neat-go/neat/selection"
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/mptcp"
)

// A Flow is a connection that NEAT chose. It is a [net.Conn], and like any it
// is safe for concurrent use. On UDP each Read and Write is one message. So it
// is on SCTP with messages, where one that is too long for a Read comes in pieces.
type Flow struct {
	conn      transports.Conn
	messages  bool         // it keeps their boundaries
	pieces    *pieceReader // only for messages on SCTP
	multipath *mptcp.Conn  // only if it began as MPTCP

	// Only for a flow that a daemon lists.
	host    session.Host
	target  string
	opened  time.Time
	untrack func()
	relayed bool // the daemon holds the socket, and carries the data for a client

	control atomic.Pointer[steer.Control] // nil while the kernel is in charge

	bytesRead, bytesWritten atomic.Int64
	// unproven is set while a flow without a handshake has not heard its peer.
	unproven atomic.Bool
	watch    tcpsock.BreakWatch

	updating sync.Mutex // held through an Update, and taken before mu

	mu         sync.Mutex
	connection *selection.Connection
	group      *groupKey // where the census counts it
	unmet      []string  // of what concerns control
	copies     int       // running calls of ReadFrom and WriteTo
	heldBack   bool      // it has had a controller
	fellBack   bool      // from MPTCP, after the handshake
	closed     bool

	// As they were at Close.
	final         Stats
	finalSubflows []Subflow
}

// newFlow starts the flow's controller, or resets the connection.
func newFlow(ctx context.Context, connection *selection.Connection, host session.Host, target string) (*Flow, error) {
	control, unmet, err := attach(ctx, connection, host)
	f := &Flow{conn: connection.Conn, connection: connection, unmet: unmet, heldBack: control != nil}
	f.watch.Socket, _ = f.conn.Socket.(*net.TCPConn)
	if err == nil && f.conn.Transport == MPTCP {
		err = f.startMultipath(ctx, connection, host)
	}
	if err != nil {
		_ = f.reset()
		return nil, err
	}
	if f.multipath != nil {
		f.conn = f.conn.Over(f.multipath)
	}
	f.control.Store(control)
	f.messages = f.conn.Transport == UDP
	f.unproven.Store(f.messages)
	if stream, ok := f.conn.Stream(); ok && stream.Carriage().Messages {
		f.messages, f.pieces = true, &pieceReader{stream: stream}
	}
	f.host = host
	f.enrol(groupOf(connection.Candidate))
	if host != nil {
		f.target, f.opened = target, time.Now()
		// The kernel would end a killed daemon's flows as if they were whole.
		if _, remote := host.(daemon); !remote {
			f.relayed = true
			f.resetOnClose(true)
		}
		f.untrack = host.Track(trackedFlow{f})
	}
	return f, nil
}

func (f *Flow) Read(p []byte) (n int, err error) {
	if f.pieces != nil {
		n, err = f.pieces.Read(p)
	} else {
		n, err = f.conn.Data.Read(p)
		err = f.checkEOF(err)
	}
	f.bytesRead.Add(int64(n))
	f.wake()
	if f.unproven.Load() {
		f.learn(err)
	}
	return n, err
}

func (f *Flow) Write(p []byte) (int, error) {
	f.wake()
	f.watch.BeginWrite()
	n, err := f.conn.Data.Write(p)
	f.watch.EndWrite(err)
	f.bytesWritten.Add(int64(n))
	if err != nil && f.unproven.Load() {
		f.learn(err)
	}
	if len(p) > maxPayload && f.conn.Transport == UDP && errors.Is(err, syscall.EMSGSIZE) {
		err = f.opError("write", fmt.Errorf("a datagram has %d bytes and the limit is %d, so split it: %w", len(p), maxPayload, syscall.EMSGSIZE))
	}
	return n, err
}

func (f *Flow) wake() {
	if control := f.control.Load(); control != nil {
		control.Wake()
	}
}

// learn tells the CIB of ICMP errors, so that the next dial can pick another
// address, and of the first reply, which outweighs them.
func (f *Flow) learn(err error) {
	outcome := cib.Failed
	switch {
	case err == nil:
		outcome = cib.Succeeded
		f.unproven.Store(false)
	case !errors.Is(err, syscall.ECONNREFUSED) && !errors.Is(err, syscall.EHOSTUNREACH) && !errors.Is(err, syscall.ENETUNREACH):
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.connection.Observe(outcome)
}

// CloseWrite tells the peer that no more data follows. Reading goes on. On UDP
// it fails with [errors.ErrUnsupported].
func (f *Flow) CloseWrite() error {
	f.wake()
	f.watch.BeginWrite() // TLS sends an alert
	err := f.conn.CloseWrite()
	f.watch.EndWrite(err)
	return err
}

// Close closes the flow. On SCTP it waits, within a bound, until the peer has
// what was written. On MPTCP it waits for a peer that has not answered at all,
// up to the write deadline and for 2 s at most. [Flow.Report] and [Flow.Stats]
// still work afterwards.
func (f *Flow) Close() error {
	if f.relayed {
		f.resetOnClose(false)
	}
	if _, foreign := f.conn.Data.(foreignConn); foreign {
		f.handBack()
	}
	f.end()
	return f.conn.Data.Close()
}

// resetOnClose also decides what happens if the process dies. It reports
// whether the transport has resets.
func (f *Flow) resetOnClose(on bool) bool {
	socket, ok := f.conn.Socket.(*net.TCPConn)
	if ok {
		linger := -1
		if on {
			linger = 0
		}
		_ = socket.SetLinger(linger) // if it is closed, so says Close
	}
	return ok
}

// end takes leave of all but the connection.
func (f *Flow) end() {
	if control := f.control.Load(); control != nil {
		control.Refresh() // for later reports
	}
	f.mu.Lock()
	if !f.closed {
		if f.untrack != nil {
			defer f.untrack()
		}
		f.transportNow()
		f.enrol("")
		var measured transports.Stats
		if f.bytesRead.Load()+f.bytesWritten.Load() > 0 || f.copies > 0 { // an unused flow has shown nothing new
			measured, _ = f.conn.Stats()
		}
		f.final, f.finalSubflows, f.closed = f.statsFrom(measured), f.subflows(), true
		f.connection.Measure(measured, f.heldBack)
		if control := f.control.Load(); control != nil {
			control.Stop()
		}
	}
	f.mu.Unlock()
}

// Abort closes the flow with a reset, so that the peer sees an error and not
// the end of the data. What has not been sent is dropped.
func (f *Flow) Abort() error {
	if _, foreign := f.conn.Data.(foreignConn); foreign {
		return f.Close()
	}
	f.end()
	return f.reset()
}

// reset acts beneath TLS, which would announce a clean end.
func (f *Flow) reset() error {
	if stream, ok := f.conn.Stream(); ok {
		return stream.Abort()
	}
	if !f.resetOnClose(true) {
		return f.conn.Data.Close()
	}
	socket := f.conn.Socket.(*net.TCPConn)
	// Most kernels ignore the linger time of MPTCP. Through a copy, the reset comes
	// after the close, so calls that are under way end as they do on TCP.
	if copied, err := socket.File(); err == nil {
		defer copied.Close()
		defer tcpsock.Disconnect(copied)
	}
	if f.multipath != nil {
		return f.multipath.CloseNow()
	}
	return socket.Close()
}

// LocalAddr returns the local address. On TCP and MPTCP it is a [*net.TCPAddr],
// and on UDP a [*net.UDPAddr].
func (f *Flow) LocalAddr() net.Addr { return f.conn.Data.LocalAddr() }

// RemoteAddr returns the peer's address.
func (f *Flow) RemoteAddr() net.Addr { return f.conn.Data.RemoteAddr() }

// SetDeadline sets the read and write deadlines, as for any [net.Conn].
func (f *Flow) SetDeadline(t time.Time) error {
	f.setCloseDeadline(t)
	return f.conn.Data.SetDeadline(t)
}

// SetReadDeadline sets when reads time out.
func (f *Flow) SetReadDeadline(t time.Time) error { return f.conn.Data.SetReadDeadline(t) }

// SetWriteDeadline sets when writes time out. The flow stays usable after a
// timeout, also with TLS.
func (f *Flow) SetWriteDeadline(t time.Time) error {
	f.setCloseDeadline(t)
	return f.conn.Data.SetWriteDeadline(t)
}

func (f *Flow) opError(op string, cause error) error {
	return &net.OpError{Op: op, Net: f.LocalAddr().Network(), Source: f.LocalAddr(), Addr: f.RemoteAddr(), Err: cause}
}

func (f *Flow) unsupported(op, what string) error {
	return f.opError(op, fmt.Errorf("%s %s: %w", f.conn.Transport, what, errors.ErrUnsupported))
}
