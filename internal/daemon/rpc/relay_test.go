package rpc

import (
	"bytes"
	"errors"
	"io"
	"net"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/neat-go/neat/internal/testtool/wait"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func TestHalfClosedClientGetsTheWholeReply(t *testing.T) {
	for name, halfClose := range map[string]func(*call) error{"close_write": (*call).closeWrite, "end of stream": (*call).CloseSend} {
		t.Run(name, func(t *testing.T) {
			flow, far := newDaemon(t).client(alice).pair(nil)
			request := payload(3 << 20)
			go func() {
				all, _ := io.ReadAll(far)
				_, _ = far.Write(all)
				_ = far.Close()
			}()
			for part := range slices.Chunk(request, 1<<20) {
				check(t, flow.write(part))
			}
			check(t, halfClose(flow))
			if reply, err := readAll(flow.Recv); err != nil || !bytes.Equal(reply, request) {
				t.Fatalf("got %d of %d bytes, and %v", len(reply), len(request), err)
			}
			if final := finish(t, flow.Recv); final.GetBytesRead() != 3<<20 || final.GetBytesWritten() != 3<<20 {
				t.Errorf("final statistics: %v", final)
			}
		})
	}
}

// stall sends until back-pressure stops it, and returns the number of bytes sent. The sender
// goes on in the background, until it has sent total bytes, and then half-closes.
func stall(t *testing.T, total int64, write func([]byte) error, end func() error) int64 {
	var sent atomic.Int64
	go func() {
		for part := make([]byte, 64<<10); sent.Load() < total && write(part) == nil; {
			sent.Add(int64(len(part)))
		}
		_ = end()
	}()
	var before int64
	wait.Until(t, "the sender stalls", func() bool {
		before = sent.Load()
		time.Sleep(100 * time.Millisecond)
		return before > 0 && sent.Load() == before
	})
	return before
}

const muchData = 96 << 20 // more than all buffers on the way

func TestSlowPeerHoldsBackTheClientEvenAfterItsHalfClose(t *testing.T) {
	c := newDaemon(t).client(alice)
	flow, far := c.pair(nil)
	if sent := stall(t, muchData, flow.write, flow.closeWrite); sent == muchData {
		t.Fatal("the daemon took everything, though the peer reads nothing")
	}

	other, otherFar := c.pair(nil)
	check(t, other.write([]byte("x")))
	if _, err := otherFar.Read(make([]byte, 1)); err != nil {
		t.Fatalf("a flow beside the stalled one: %v", err)
	}

	check(t, far.CloseWrite())
	check(t, errorOf(readAll(flow.Recv)))
	if n, err := io.Copy(io.Discard, far); n != muchData || err != nil {
		t.Fatalf("the peer got %d bytes and %v", n, err)
	}
	finish(t, flow.Recv)
}

func TestSlowClientHoldsBackThePeer(t *testing.T) {
	flow, far := newDaemon(t).client(alice).pair(nil)
	if sent := stall(t, muchData, func(p []byte) error { return errorOf(far.Write(p)) }, far.CloseWrite); sent == muchData {
		t.Fatal("the daemon took everything, though the client reads nothing")
	}
	got := 0
	for message := must(flow.Recv()); message.GetCloseWrite() == nil; message = must(flow.Recv()) {
		got += len(message.GetData())
	}
	if got != muchData {
		t.Errorf("got %d bytes", got)
	}
}

func wantReset(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); err == nil || runtime.GOOS != "windows" && !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the peer saw %v, not a reset", err)
	}
}

func TestLostClientResetsThePeer(t *testing.T) {
	for name, lose := range map[string]func(*testing.T, *daemon, *client, *call){
		"cancelled":    func(_ *testing.T, _ *daemon, _ *client, flow *call) { flow.cancel() },
		"disconnected": func(t *testing.T, _ *daemon, c *client, _ *call) { check(t, c.conn.Close()) },
		"stopped":      func(_ *testing.T, d *daemon, _ *client, _ *call) { d.server.Stop() },
		"cancelled while stalled": func(t *testing.T, _ *daemon, _ *client, flow *call) {
			stall(t, muchData, flow.write, flow.closeWrite)
			flow.cancel()
		},
		"second open": func(t *testing.T, _ *daemon, _ *client, flow *call) {
			check(t, flow.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_Open_{}}))
			wantStatus(t, errorOf(flow.Recv()), codes.InvalidArgument, "data or close_write")
		},
		"message too large": func(t *testing.T, _ *daemon, _ *client, flow *call) {
			_ = flow.write(make([]byte, maxMessage)) // Recv has the cause
			wantStatus(t, errorOf(flow.Recv()), codes.ResourceExhausted, "larger than max")
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDaemon(t)
			c := d.client(alice)
			flow, far := c.pair(nil)
			lose(t, d, c, flow)
			wait.Until(t, "the flow is gone", func() bool { return len(d.Flows.List(d.ctx, admin)) == 0 })
			wantReset(t, far)
		})
	}
}

func TestDataAfterHalfCloseIsAnError(t *testing.T) {
	flow, _ := newDaemon(t).client(alice).pair(nil)
	check(t, flow.closeWrite())
	check(t, flow.write([]byte("more")))
	wantStatus(t, errorOf(flow.Recv()), codes.InvalidArgument, "nothing may follow")
}

func TestResetByThePeerIsNeverACleanEnd(t *testing.T) {
	c := newDaemon(t).client(alice)
	// A write and a read compete for the kernel's one report of the reset.
	for round := range 60 {
		flow, far := c.pair(nil)
		if round%6 > 0 {
			go func() {
				for flow.write(make([]byte, 8<<10)) == nil {
					runtime.Gosched()
				}
			}()
			check(t, errorOf(io.CopyN(io.Discard, far, 32<<10)))
		}
		check(t, errorOf(far.Write([]byte("too large"))))
		check(t, far.SetLinger(0))
		check(t, far.Close())
		answer, err := readAll(flow.Recv)
		wantStatus(t, err, codes.Aborted, "")
		if runtime.GOOS == "linux" && string(answer) != "too large" {
			t.Errorf("the answer before the reset is %q", answer)
		}
	}
}

func TestUDPKeepsMessages(t *testing.T) {
	far := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer far.Close()
	go func() {
		for buffer := make([]byte, 1<<16); ; {
			n, from, err := far.ReadFrom(buffer)
			if err != nil {
				return
			}
			_, _ = far.WriteTo(buffer[:n], from)
		}
	}()
	c := newDaemon(t).client(alice)
	udp := &neatv1.Intent{Transports: []string{"udp"}}
	flow := must(c.dial(far.LocalAddr().String(), udp))
	sizes := []int{1, 0, 9000, 3}
	for _, size := range sizes {
		check(t, flow.write(payload(size)))
	}
	check(t, flow.closeWrite())
	for _, size := range sizes {
		if got, ok := must(flow.Recv()).GetKind().(*neatv1.DialResponse_Data); !ok || !bytes.Equal(got.Data, payload(size)) {
			t.Fatalf("the datagram of %d bytes did not come back as it was", size)
		}
	}

	flow = must(c.dial(far.LocalAddr().String(), udp))
	check(t, flow.write(make([]byte, 1<<16)))
	wantStatus(t, errorOf(flow.Recv()), codes.InvalidArgument, "65507")
}

// BenchmarkFlow has client, daemon and peer in one process.
func BenchmarkFlow(b *testing.B) {
	const size = 256 << 10
	data := payload(size)
	run := func(name string, setUp func(*testing.B) (send func() error, receive func() (int, error))) {
		b.Run(name, func(b *testing.B) {
			send, receive := setUp(b)
			go func() {
				for send() == nil {
					continue
				}
			}()
			total := 0
			for b.Loop() {
				for goal := total + size; total < goal; {
					total += must(receive())
				}
			}
			b.ReportMetric(float64(total)*8/1e9/b.Elapsed().Seconds(), "Gbit/s")
		})
	}
	writer := func(conn net.Conn) func() error { return func() error { return errorOf(conn.Write(data)) } }
	reader := func(conn net.Conn) func() (int, error) {
		buffer := make([]byte, size)
		return func() (int, error) { return conn.Read(buffer) }
	}
	run("plain-tcp", func(b *testing.B) (func() error, func() (int, error)) {
		listener := tcpListener(b)
		return writer(bounded(b, must(net.Dial("tcp", listener.Addr().String())))), reader(acceptTCP(b, listener))
	})
	run("upload", func(b *testing.B) (func() error, func() (int, error)) {
		flow, far := newDaemon(b).client(alice).pair(nil)
		return func() error { return flow.write(data) }, reader(far)
	})
	run("download", func(b *testing.B) (func() error, func() (int, error)) {
		flow, far := newDaemon(b).client(alice).pair(nil)
		return writer(far), func() (int, error) {
			message, err := flow.Recv()
			return len(message.GetData()), err
		}
	})
}
