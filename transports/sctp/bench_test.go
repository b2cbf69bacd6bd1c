package sctp

import (
	"io"
	"testing"
	"time"

	"github.com/neat-go/neat/transports"
)

func flood(f transports.Stream, size int) {
	for data, err := make([]byte, size), error(nil); err == nil; {
		_, err = f.Write(data)
	}
}

func sink(f transports.Stream) {
	for buffer, err := make([]byte, 1<<20), error(nil); err == nil; {
		_, err = f.Read(buffer)
	}
}

func BenchmarkThroughput(b *testing.B) {
	s := loopback(b)
	go flood(s.dial(defaults), 32<<10)
	far, buffer := s.accept(), make([]byte, 1<<20)
	for b.Loop() {
		_, err := io.ReadFull(far, buffer)
		check(b, err)
	}
	b.ReportMetric(float64(b.N*len(buffer))*8/1e6/b.Elapsed().Seconds(), "Mbit/s")
}

func BenchmarkFlowsInTurn(b *testing.B) {
	s := loopback(b)
	s.echo()
	for b.Loop() {
		check(b, s.request(b.Context(), []byte("request")))
	}
}

// Each round includes the handshake.
func BenchmarkThousandFlowsAtOnce(b *testing.B) {
	s := loopback(b)
	s.echo()
	for b.Loop() {
		s.requestsAtOnce(1000)
		check(b, s.client.Drain(b.Context()))
	}
}

func BenchmarkSharesOfThreeToOne(b *testing.B) {
	s := loopback(b)
	var readers [2]transports.Stream
	for i, priority := range []float64{3, 1} {
		go flood(s.dial(transports.Settings{Flow: transports.FlowSettings{Priority: priority}}), 32<<10)
		readers[i] = s.accept()
		go sink(readers[i])
	}
	received := func(i int) float64 {
		stats, _ := readers[i].Stats()
		return float64(stats.BytesReceived)
	}
	time.Sleep(500 * time.Millisecond) // for the windows to grow
	high, low := received(0), received(1)
	for b.Loop() {
		time.Sleep(time.Millisecond)
	}
	b.ReportMetric((received(0)-high)/(received(1)-low), "ratio")
}

func BenchmarkMessageBesideBulk(b *testing.B) {
	s := loopback(b)
	go flood(s.dial(inMessages), 1<<20)
	go sink(s.accept())
	near, far := s.dial(inMessages), s.accept()
	near.SetPriority(10)
	for b.Loop() {
		pass(b, near, far)
	}
}
