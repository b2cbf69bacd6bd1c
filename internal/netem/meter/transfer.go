package meter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

// A Client is the client's end of a [Transfer]. It connects to the address,
// and until ctx ends either copies what arrives to sink or, if sink is nil, sends.
type Client func(ctx context.Context, address string, sink io.Writer) error

// Over returns a Client that uses the connection that dial makes.
func Over(dial func(ctx context.Context, address string) (net.Conn, error)) Client {
	return func(ctx context.Context, address string, sink io.Writer) error {
		conn, err := dial(ctx, address)
		if err != nil {
			return err
		}
		return pump(ctx, conn, sink)
	}
}

// Plain returns a Client that uses plain TCP with cc.
func Plain(cc Congestion) Client {
	return Over(func(ctx context.Context, address string) (net.Conn, error) { return Dial(ctx, address, cc) })
}

// Abort resets a connection. Unsent data would go on loading the link after an
// orderly close.
func Abort(conn net.Conn) {
	switch conn := conn.(type) {
	case interface{ Abort() error }:
		_ = conn.Abort()
	case interface{ SetLinger(int) error }:
		_ = conn.SetLinger(0)
	}
	_ = conn.Close()
}

// pump moves data until ctx ends or the connection does, and closes it.
func pump(ctx context.Context, conn net.Conn, sink io.Writer) error {
	abort := sync.OnceFunc(func() { Abort(conn) })
	defer abort()
	defer context.AfterFunc(ctx, abort)()
	if sink == nil {
		return Send(conn)
	}
	if _, err := io.Copy(sink, conn); err != nil {
		return err
	}
	return io.ErrUnexpectedEOF
}

// A Transfer is an endless bulk flow between a [Client] and a plain TCP socket
// on the server. Its Sink counts what the receiving end has read.
type Transfer struct {
	Sink
	// Start is when the server accepted the connection.
	Start time.Time

	ended   context.Context
	end     context.CancelCauseFunc
	running sync.WaitGroup
}

var errStopped = errors.New("stopped")

// StartTransfer returns once the client has connected to [netem.ServerIPv4].
// Data flows in direction d, and the server uses cc.
func StartTransfer(ctx context.Context, n *netem.Network, d netem.Direction, cc Congestion, client Client) (*Transfer, error) {
	return FromClient(n).start(ctx, d, cc, client, func(conn net.Conn) net.Conn { return conn })
}

// StartStream is like [StartTransfer] with a [Plain] client, but the sender has
// only so much data a second, as in a video call.
func StartStream(ctx context.Context, n *netem.Network, d netem.Direction, cc Congestion, rate netem.Rate) (*Transfer, error) {
	if rate <= 0 {
		return nil, errors.New("a stream needs a positive rate")
	}
	return FromClient(n).StartPlain(ctx, d, cc, rate)
}

// StartPlain starts a transfer with plain TCP at both ends. A rate above zero
// limits the sender.
func (e Ends) StartPlain(ctx context.Context, d netem.Direction, cc Congestion, rate netem.Rate) (*Transfer, error) {
	limit := func(conn net.Conn) net.Conn {
		if rate > 0 {
			return Steady(conn, rate)
		}
		return conn
	}
	client := Over(func(ctx context.Context, address string) (net.Conn, error) {
		conn, err := e.dial(ctx, address, cc)
		if err != nil {
			return nil, err
		}
		return limit(conn), nil
	})
	return e.start(ctx, d, cc, client, limit)
}

func (e Ends) start(ctx context.Context, d netem.Direction, cc Congestion, client Client, atServer func(net.Conn) net.Conn) (*Transfer, error) {
	listener, err := e.listen(ctx, cc)
	if err != nil {
		return nil, err
	}
	return startAt(ctx, listener, d, client, atServer)
}

// StartAt is like [StartTransfer] with a listener of any transport, which it closes.
func StartAt(ctx context.Context, listener net.Listener, d netem.Direction, client Client) (*Transfer, error) {
	return startAt(ctx, listener, d, client, func(conn net.Conn) net.Conn { return conn })
}

func startAt(ctx context.Context, listener net.Listener, d netem.Direction, client Client, atServer func(net.Conn) net.Conn) (*Transfer, error) {
	defer listener.Close()

	t := new(Transfer)
	t.ended, t.end = context.WithCancelCause(ctx)
	var clientSink, serverSink io.Writer = &t.Sink, nil
	if d == netem.ToServer {
		clientSink, serverSink = nil, &t.Sink
	}
	t.running.Go(func() {
		err := client(t.ended, listener.Addr().String(), clientSink)
		t.end(errors.Join(errors.New("the client ended the transfer"), err))
	})

	defer context.AfterFunc(t.ended, func() { _ = listener.Close() })()
	conn, err := listener.Accept()
	if err != nil {
		t.end(err)
		return nil, t.Stop()
	}
	t.Start = time.Now()
	t.running.Go(func() {
		t.end(fmt.Errorf("the transfer broke at the server: %w", pump(t.ended, atServer(conn), serverSink)))
	})
	return t, nil
}

// Stop ends the transfer. It returns an error if that had happened already,
// since the figures are then worthless.
func (t *Transfer) Stop() error {
	t.end(errStopped)
	t.running.Wait()
	if err := context.Cause(t.ended); !errors.Is(err, errStopped) {
		return err
	}
	return nil
}
