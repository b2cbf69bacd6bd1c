package mapping

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc/assoctest"
	"golang.org/x/net/nettest"
)

func TestFlowIsAConn(t *testing.T) {
	nettest.TestConn(t, func() (near, far net.Conn, stop func(), err error) {
		l := connect(&assoctest.Memory{Rate: 1e8})
		near, far = l.open(byteStream)
		return near, far, func() {
			_, _ = near.Close(), far.Close()
			l.client.Drain()
			<-l.client.Done()
			<-l.server.Done()
		}, nil
	})
}

func TestRequestOnANewFlowTakesOneRoundTrip(t *testing.T) {
	simulate(t, wan(), func(t *testing.T, l *link) {
		go func() {
			for f := range l.accepted {
				request, _ := io.ReadAll(f)
				_, _ = f.Write(request)
				_ = f.Close()
			}
		}()
		defer close(l.accepted)
		began := time.Now()
		for i := range 100 {
			f := l.client.Open(byteStream)
			write(t, f, []byte{byte(i)})
			check(t, f.CloseWrite())
			if reply, err := io.ReadAll(f); err != nil || !bytes.Equal(reply, []byte{byte(i)}) {
				t.Fatalf("request %d got %v, %v", i, reply, err)
			}
			check(t, f.Close())
		}
		if took := time.Since(began); took > 101*rtt {
			t.Errorf("100 requests took %v", took)
		}
		l.wantEmpty(t)
	})
}

func TestEnds(t *testing.T) {
	for name, c := range map[string]struct {
		end         func(l *link, near, far *Flow)
		read, write error // at the far end, after the data
	}{
		"half-close": {func(_ *link, near, _ *Flow) { _ = near.CloseWrite() }, nil, nil},
		"close":      {func(_ *link, near, _ *Flow) { _ = near.Close() }, nil, syscall.EPIPE},
		"abort":      {func(_ *link, near, _ *Flow) { _ = near.Abort() }, syscall.ECONNRESET, syscall.ECONNRESET},
		"close with unread data": {func(_ *link, near, far *Flow) {
			_, _ = far.Write([]byte("unread"))
			time.Sleep(rtt)
			_ = near.Close()
		}, syscall.ECONNRESET, syscall.ECONNRESET},
		"association aborted":   {func(l *link, _, _ *Flow) { l.client.Abort() }, syscall.ECONNRESET, syscall.ECONNRESET},
		"association shut down": {func(l *link, _, _ *Flow) { _ = l.client.shutdown() }, syscall.ECONNRESET, syscall.ECONNRESET},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, wan(), func(t *testing.T, l *link) {
				near, far := l.open(byteStream)
				write(t, near, []byte("data"))
				time.Sleep(rtt)
				c.end(l, near, far)
				time.Sleep(2 * rtt)
				got, err := io.ReadAll(far)
				if wantIs(t, err, c.read); string(got) != "data" {
					t.Errorf("read %q", got)
				}
				check(t, far.WaitReadable(t.Context()))
				_, err = far.Write([]byte("x"))
				wantIs(t, err, c.write)
				_, err = near.Write([]byte("x"))
				if err == nil {
					t.Error("a write after the end succeeded")
				}
			})
		})
	}
}

func TestCloseWaitsForTheNetworkButNotForTheReader(t *testing.T) {
	simulate(t, lossyPath(), func(t *testing.T, l *link) {
		near, far := l.open(byteStream)
		data := noise(initialCredit)
		write(t, near, data)
		check(t, near.Close())
		l.client.Abort() // the process exits
		if got, err := io.ReadAll(far); err != nil || !bytes.Equal(got, data) {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
	})
}

func TestCloseReportsDataThatNeverLeft(t *testing.T) {
	slow := wan()
	slow.Rate = 10 // the OPEN alone takes seconds
	simulate(t, slow, func(t *testing.T, l *link) {
		near := l.client.Open(byteStream)
		write(t, near, noise(100))
		time.AfterFunc(time.Second, l.client.Abort)
		wantIs(t, near.Close(), syscall.ECONNABORTED)
	})
}

func TestCloseGivesUpOnAMessageThatNobodyReads(t *testing.T) {
	simulate(t, wan(), func(t *testing.T, l *link) {
		near, far := l.open(messages)
		write(t, near, noise(1<<20))
		wantIs(t, near.Close(), os.ErrDeadlineExceeded)
		time.Sleep(orphanTimeout + time.Second)
		_, err := far.ReadMessage()
		wantIs(t, err, syscall.ECONNRESET)
		check(t, far.Close())
		l.wantEmpty(t)
	})
}

func TestWaitReadableTakesNothing(t *testing.T) {
	simulate(t, wan(), func(t *testing.T, l *link) {
		near, far := l.open(messages)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantIs(t, far.WaitReadable(ctx), context.DeadlineExceeded)
		write(t, near, noise(1<<20))
		check(t, far.WaitReadable(t.Context()))
		_, err := far.Read(make([]byte, 100))
		wantIs(t, err, io.ErrShortBuffer)
		if got, err := far.ReadMessage(); err != nil || len(got) != 1<<20 {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
	})
}

func TestConcurrentWritesDoNotMix(t *testing.T) {
	simulate(t, wan(), func(t *testing.T, l *link) {
		const size = 200 << 10
		near, far := l.open(byteStream)
		for i := range 4 {
			go func() { _, _ = near.Write(bytes.Repeat([]byte{byte(i)}, size)) }()
		}
		for range 4 {
			got := make([]byte, size)
			_, err := io.ReadFull(far, got)
			if check(t, err); bytes.Count(got, got[:1]) != size {
				t.Fatal("two writes were mixed")
			}
		}
	})
}

// Flows of every kind end in every way on few streams, while frames pass one
// another. None may get another's data, and nothing may be left.
func TestStreamsAreReusedSafely(t *testing.T) {
	path := lossyPath()
	path.Streams = 7
	deliveries := []transports.Delivery{{}, {Messages: true}, {Unordered: true}, {Transmissions: 1}, {Unordered: true, Lifetime: rtt}}
	simulate(t, path, func(t *testing.T, l *link) {
		var flows sync.WaitGroup
		use := func(f *Flow, seed uint64) {
			random, mark := rand.New(rand.NewPCG(seed, uint64(f.generation))), []byte{byte(f.generation)}
			_ = f.SetDeadline(time.Now().Add(time.Duration(random.IntN(300)) * time.Millisecond))
			for range random.IntN(5) {
				_, _ = f.Write(bytes.Repeat(mark, random.IntN(1<<random.IntN(18))))
			}
			if random.IntN(2) == 0 {
				_ = f.CloseWrite()
			}
			for range random.IntN(8) {
				if got, _ := f.ReadMessage(); bytes.Count(got, mark) != len(got) {
					t.Error("a flow got the data of another")
				}
			}
			if random.IntN(4) == 0 {
				_ = f.Abort()
			} else if began := time.Now(); os.IsTimeout(f.Close()) {
				t.Errorf("Close gave up after %v", time.Since(began))
			}
		}
		for i := range uint64(600) {
			settings := transports.FlowSettings{Delivery: deliveries[i%5]}
			near := l.client.Open(settings)
			for ; near == nil; near = l.client.Open(settings) {
				if time.Sleep(time.Millisecond); l.client.ctx.Err() != nil {
					t.Fatal(l.client.err, l.server.err)
				}
			}
			flows.Go(func() { use(near, 2*i) })
			flows.Go(func() { use(<-l.accepted, 2*i+1) })
		}
		flows.Wait()
		l.wantEmpty(t)
	})
}
