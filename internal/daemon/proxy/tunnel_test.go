package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/peer"
)

// bothWays runs f with the client as one end of a tunnel, then as the other.
func bothWays(t *testing.T, f func(t *testing.T, r *rig, near, far *net.TCPConn)) {
	for _, name := range []string{"client", "server"} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			near, far := r.tunnel(t)
			if name == "server" {
				near, far = far, near
			}
			f(t, r, near, far)
		})
	}
}

// fill writes until the connection blocks, and returns the number of bytes written.
func fill(t *testing.T, conn net.Conn) (total int) {
	t.Helper()
	for chunk := make([]byte, 1<<20); ; {
		check(t, conn.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
		n, err := conn.Write(chunk)
		if total += n; errors.Is(err, os.ErrDeadlineExceeded) {
			return total
		} else if err != nil || total > 256<<20 {
			t.Fatalf("no back-pressure after %d bytes: %v", total, err)
		}
	}
}

func TestHalfCloseStillGetsTheWholeReply(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig, near, far *net.TCPConn) {
		send(t, near, "question")
		check(t, near.CloseWrite())
		equal(t, "question", rest(t, far), "question")
		reply := randomBytes(8 << 20)
		go func() {
			_, _ = far.Write(reply[:len(reply)/2])
			time.Sleep(2 * spliceTime) // long enough for the splice to end and start again
			_, _ = far.Write(reply[len(reply)/2:])
			_ = far.Close()
		}()
		equal(t, "the reply is whole", rest(t, near) == string(reply), true)
		r.awaitIdle(t)
	})
}

func TestHalfClosePassesWhileTheOtherWayIsBlocked(t *testing.T) {
	bothWays(t, func(t *testing.T, _ *rig, near, far *net.TCPConn) {
		sent := fill(t, near)
		check(t, far.CloseWrite())
		equal(t, "data", rest(t, near), "")
		check(t, near.CloseWrite())
		equal(t, "bytes", len(rest(t, far)), sent)
	})
}

func TestResetIsPassedOnAfterTheData(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig, near, far *net.TCPConn) {
		send(t, near, "last words")
		reset(near)
		expect(t, far, "last words")
		expectReset(t, far)
		r.awaitIdle(t)
	})
}

func TestResetDuringAWriteIsNoEOF(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig, near, far *net.TCPConn) {
		fill(t, far)
		reset(near)
		expectReset(t, far)
		r.awaitIdle(t)
	})
}

// A write that comes first uses up the error, and leaves the reader a plain EOF.
func TestResetThatAWriteHasSeenIsNoEOF(t *testing.T) {
	listener := listen(t, "127.0.0.1:0")
	client := connect(t, listener.Addr().String(), "")
	conn := accept(t, listener)
	flow, err := newRig(t, "").config.Dial(t.Context(), peer.Self(), listener.Addr().String())
	check(t, err)
	tunnel := newTunnel(conn, flow)
	defer tunnel.abort()
	reset(client)
	reset(accept(t, listener))
	for _, side := range []net.Conn{conn, flow} {
		wait.Until(t, "a write fails", func() bool {
			_, err := side.Write([]byte{0})
			return err != nil
		})
	}
	equal(t, "upload", tunnel.runUpload(), errReset)
	equal(t, "download is reset", errors.Is(tunnel.runDownload(), syscall.ECONNRESET), true)
}

func TestResetAfterHalfCloseEndsTheFlow(t *testing.T) {
	r := start(t)
	client, server := r.tunnel(t)
	check(t, client.CloseWrite())
	equal(t, "data", rest(t, server), "")
	reset(client)
	r.awaitIdle(t)
	wait.Until(t, "the server is reset", func() bool { return disconnected(server) })
}

func TestIdleTunnelHoldsNoPipe(t *testing.T) {
	bothWays(t, func(t *testing.T, _ *rig, near, far *net.TCPConn) {
		sent := fill(t, near)
		_, err := io.CopyN(io.Discard, far, int64(sent))
		check(t, err)
		wait.Until(t, "no splice runs", func() bool { return len(splices) == 0 })
		send(t, far, "still open")
		expect(t, near, "still open")
	})
}

func TestShutdownLetsFlowsFinish(t *testing.T) {
	r := start(t)
	silent := connect(t, r.address, socksGreeting)
	expect(t, silent, "\x05\x00")
	client, server := r.tunnel(t)
	done := make(chan error, 1)
	go func() { done <- r.Shutdown(t.Context()) }()
	equal(t, "what a client in its handshake gets", rest(t, silent), "")
	for listener := range r.listeners {
		_, err := listener.Accept()
		equal(t, "the listener is closed", errors.Is(err, net.ErrClosed), true)
	}
	send(t, server, "more")
	check(t, server.Close())
	equal(t, "data", rest(t, client), "more")
	equal(t, "ended early", len(done), 0)
	check(t, client.Close())
	check(t, receive(t, done))
}

func TestShutdownResetsWhatIsLeft(t *testing.T) {
	r := start(t)
	client, server := r.tunnel(t)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	equal(t, "error", r.Shutdown(ctx), context.DeadlineExceeded)
	expectReset(t, client)
	expectReset(t, server)
	check(t, r.Serve(listen(t, "127.0.0.1:0"))) // returns at once
}

func TestShutdownCancelsDials(t *testing.T) {
	r := newRig(t, "")
	dials, _ := r.holdDials()
	client := connect(t, r.serve(t).address, httpConnect("a.test:80", ""))
	dial := receive(t, dials)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	equal(t, "error", r.Shutdown(ctx), context.Canceled)
	equal(t, "the dial", dial.Err(), context.Canceled)
	expectReset(t, client)
}

func TestSilentClientsCannotKeepOthersOut(t *testing.T) {
	r := newRig(t, "")
	r.pending.capacity, r.handshakeTimeout = 4, time.Hour
	earlier, earlierServer := r.serve(t).tunnel(t)
	oldest := connect(t, r.address, "")
	for range 6 {
		connect(t, r.address, "")
	}
	r.tunnel(t)
	equal(t, "what the oldest gets", rest(t, oldest), "")
	send(t, earlier, "unharmed")
	expect(t, earlierServer, "unharmed")
}
