package proxy

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/neat-go/neat/internal/engine"
)

const (
	// resetGrace is how long a client has to read the data that the server sent before a
	// reset. That data often explains the reset, as a 413 does.
	resetGrace = 2 * time.Second
	// probeTime is far longer than a write to a dead socket can block.
	probeTime = time.Second
)

var errReset = errors.New("the connection was reset")

// A tunnel joins a client to its flow. Each direction ends by itself, with a
// half-close; any error ends both, with a reset.
//
// The kernel reports a reset once, to whichever call comes first. If that is a
// write, the reader sees a plain EOF. So each EOF is checked before it is passed on.
type tunnel struct {
	client *net.TCPConn
	flow   *engine.Flow
	// early is the data that the client sent right after its handshake.
	early []byte

	// uploaded and downloaded are set just before that direction's half-close.
	uploaded, downloaded atomic.Bool
	broken               atomic.Bool
	downloadOver         chan struct{}
	closing              sync.Once
}

func newTunnel(client *net.TCPConn, flow *engine.Flow) *tunnel {
	_ = client.SetLinger(0) // so that the daemon's death is no clean end either
	return &tunnel{client: client, flow: flow, downloadOver: make(chan struct{})}
}

// start runs the tunnel, and calls done when both sides are closed. It uses new goroutines,
// since the caller's stack has grown in the dial and would stay that large.
func (t *tunnel) start(done func()) {
	go func() {
		defer close(t.downloadOver)
		if err := t.runDownload(); err != nil {
			t.flushAndAbort()
		}
	}()
	go func() {
		defer done()
		if err := t.runUpload(); err != nil {
			t.broken.Store(true)
			t.letDownloadDrain()
			t.flushAndAbort()
		}
		<-t.downloadOver
		t.close()
	}()
}

func (t *tunnel) runUpload() error {
	if err := t.copyUp(); err != nil {
		return err
	}
	if t.clientWasReset() {
		return errReset
	}
	t.uploaded.Store(true)
	// Plain SCTP has no half-close, and its reply may still come.
	if err := t.flow.CloseWrite(); err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	// Nothing reads from the client any more, but it can still be reset.
	// Our own half-close ends the wait too: it wakes all who poll the socket.
	_ = await(t.client, func(fd uintptr) bool { return t.downloaded.Load() || isDisconnected(fd) })
	if t.clientWasReset() {
		return errReset
	}
	return nil
}

func (t *tunnel) runDownload() error {
	if err := t.copyDown(); err != nil {
		return err
	}
	if t.flowWasReset() || t.broken.Load() {
		return errReset
	}
	t.downloaded.Store(true)
	return t.client.CloseWrite()
}

func (t *tunnel) clientWasReset() bool { return disconnected(t.client) && !t.downloaded.Load() }

// flowWasReset reports whether the server reset the flow, by trying an empty write. That write
// queues behind any write of the upload, so a long wait means that the flow is alive.
func (t *tunnel) flowWasReset() bool {
	// A stream reports a reset to every read, and its writes also fail after a clean close.
	if _, isStream := t.flow.Connection().Conn.Stream(); isStream || t.uploaded.Load() {
		return false
	}
	result := make(chan error, 1)
	go func() {
		_, err := t.flow.Write(nil)
		result <- err
	}()
	select {
	case err := <-result:
		return err != nil && !t.uploaded.Load()
	case <-time.After(probeTime):
		return false
	}
}

// letDownloadDrain waits until the data that a failed flow has received is passed to the
// client, for resetGrace at most.
func (t *tunnel) letDownloadDrain() {
	if disconnected(t.client) {
		return
	}
	select {
	case <-t.downloadOver:
	case <-time.After(resetGrace):
	}
}

func (t *tunnel) flushAndAbort() {
	flush(t.client)
	t.abort()
}

// flush waits for a socket's send queue to empty, since a reset discards unsent data.
func flush(conn *net.TCPConn) {
	for end := time.Now().Add(resetGrace); unsent(conn) && time.Now().Before(end); {
		time.Sleep(retryInterval)
	}
}

func (t *tunnel) abort() {
	t.closing.Do(func() {
		reset(t.client)
		_ = t.flow.Abort()
	})
}

func (t *tunnel) close() {
	t.closing.Do(func() {
		closeCleanly(t.client)
		_ = t.flow.Close()
	})
}

func closeCleanly(conn *net.TCPConn) {
	_ = conn.SetLinger(-1)
	_ = conn.Close()
}

func reset(conn *net.TCPConn) {
	_ = conn.SetLinger(0)
	_ = conn.Close()
}
