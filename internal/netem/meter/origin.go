package meter

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"sync"
)

// An origin is a minimal web server on plain Cubic. A request is a size, and the
// response is that many bytes.
type origin struct {
	ends     Ends
	listener net.Listener
	stop     context.CancelFunc
	serving  sync.WaitGroup
}

func (e Ends) startOrigin(ctx context.Context) (*origin, error) {
	listener, err := e.listen(ctx, Cubic)
	if err != nil {
		return nil, err
	}
	o := &origin{ends: e, listener: listener}
	ctx, o.stop = context.WithCancel(ctx)
	// A failure here shows at the client.
	o.serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			o.serving.Go(func() { respond(ctx, conn) })
		}
	})
	return o, nil
}

// zeros is the shared content of all responses. Allocating each would cause garbage
// collections, which delay the emulator.
var zeros [64 << 10]byte

func respond(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { Abort(conn) })()
	var size uint32
	for binary.Read(conn, binary.BigEndian, &size) == nil {
		for left := int(size); left > 0; left -= len(zeros) {
			if _, err := conn.Write(zeros[:min(left, len(zeros))]); err != nil {
				return
			}
		}
	}
}

func (o *origin) close() {
	o.stop()
	_ = o.listener.Close()
	o.serving.Wait()
}

// connect returns a connection that is closed when ctx ends.
func (o *origin) connect(ctx context.Context) (net.Conn, error) {
	conn, err := o.ends.dial(ctx, o.listener.Addr().String(), Cubic)
	if err == nil {
		context.AfterFunc(ctx, func() { Abort(conn) })
	}
	return conn, err
}

// get asks an origin for an object, and reads it.
func get(conn net.Conn, size uint32) error {
	if err := binary.Write(conn, binary.BigEndian, size); err != nil {
		return err
	}
	_, err := io.CopyN(io.Discard, conn, int64(size))
	return err
}
