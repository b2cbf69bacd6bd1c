package sctp

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"testing"
	"time"

	"github.com/neat-go/neat/transports"
	"golang.org/x/net/nettest"
)

var flowsInTurn = flag.Int("flows", 1500, "how many flows TestFlowsInTurnLeakNothing opens")

func TestFlowOverUDPIsAConn(t *testing.T) {
	s := loopback(t)
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		near, far := s.dial(defaults), s.accept()
		return near, far, func() { _, _ = near.Close(), far.Close() }, nil
	})
}

func TestThousandFlowsAtOnce(t *testing.T) {
	s := loopback(t)
	s.echo()
	if s.requestsAtOnce(1000); s.associations() != 1 {
		t.Errorf("they took %d associations", s.associations())
	}
}

func TestFlowsInTurnLeakNothing(t *testing.T) {
	s := loopback(t)
	s.echo()
	heapAfter := func(count int) int64 {
		for range count {
			check(t, s.request(t.Context(), []byte("request")))
		}
		runtime.GC()
		runtime.GC() // empties the pools
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, goroutines := heapAfter(200), runtime.NumGoroutine()
	grown := heapAfter(*flowsInTurn) - before
	t.Logf("the heap grew by %d bytes", grown)
	if grown > 256<<10 || runtime.NumGoroutine() > goroutines+10 || s.associations() != 1 {
		t.Errorf("%d more bytes, %d more goroutines, %d associations", grown, runtime.NumGoroutine()-goroutines, s.associations())
	}
}

func TestMessagesOverUDP(t *testing.T) {
	s := loopback(t)
	data := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, d := range []transports.Delivery{{Messages: true}, {Unordered: true}, {Transmissions: 20}, {Unordered: true, Lifetime: time.Minute}} {
		near, far := s.dial(transports.Settings{Flow: transports.FlowSettings{Delivery: d}}), s.accept()
		closed := make(chan error)
		go func() {
			_, err := near.Write(data)
			closed <- errors.Join(err, near.Close())
		}()
		if got, err := far.ReadMessage(); err != nil || !bytes.Equal(got, data) {
			t.Errorf("%+v: got %d bytes, %v", d, len(got), err)
		}
		_, err := far.ReadMessage()
		wantIs(t, err, io.EOF)
		check(t, errors.Join(<-closed, far.Close()))
	}
}

func TestPortIsFreeAfterClose(t *testing.T) {
	s := loopback(t)
	for range 3 {
		near, far := s.dial(defaults), s.accept()
		pass(t, near, far)
		check(t, errors.Join(near.Close(), far.Close(), s.listener.Close(), s.server.Drain(t.Context())))
		s.listen(s.address.String(), defaults)
	}
}
