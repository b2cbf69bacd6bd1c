package api

import (
	"context"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// served starts a listener that gives each flow to a goroutine.
func served(b *testing.B, serve func(*Flow)) (address string) {
	l := listen(b, anyPort)
	go func() {
		for flow, err := l.AcceptFlow(); err == nil; flow, err = l.AcceptFlow() {
			go func() {
				defer flow.Close()
				serve(flow)
			}()
		}
	}()
	return l.Addr().String()
}

func answerOnce(flow *Flow) { _, _ = io.CopyN(flow, flow, 1) }

func requestOnce(address string, option Option) (Transport, error) {
	flow, err := Dial(context.Background(), address, option)
	if err != nil {
		return "", err
	}
	defer flow.Close()
	one := make([]byte, 1)
	if _, err = flow.Write(one); err == nil {
		_, err = io.ReadFull(flow, one)
	}
	return flow.engine().Connection().Conn.Transport, err
}

// BenchmarkSCTPAtOnce opens 1000 flows together, with no association yet. The
// target is that all are served within 1 s, and none falls to TCP.
func BenchmarkSCTPAtOnce(b *testing.B) {
	var fell atomic.Int64
	burst := func(option Option) (took time.Duration) {
		address, began := served(b, answerOnce), time.Now()
		var flows sync.WaitGroup
		for range 1000 {
			flows.Go(func() {
				if transport, err := requestOnce(address, option); err != nil {
					b.Error(err)
				} else if transport == TCP {
					fell.Add(1)
				}
			})
		}
		flows.Wait()
		return time.Since(began)
	}
	var ours, plain time.Duration
	for b.Loop() {
		plain = max(plain, burst(WithTransports(TCP)))
		fell.Add(-1000)
		ours = max(ours, burst(Prefer(Multistreaming)))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours.Seconds(), "s-slowest")
	b.ReportMetric(plain.Seconds(), "s-on-TCP")
	b.ReportMetric(float64(fell.Load()), "fell-to-TCP")
}

// BenchmarkSCTPInTurn opens and closes 100,000 flows. The target is that they leave nothing.
func BenchmarkSCTPInTurn(b *testing.B) {
	const flows = 100_000
	address := served(b, answerOnce)
	run := func(n int) (heap, goroutines float64) {
		for range n {
			_, err := requestOnce(address, overUDP)
			check(b, err)
		}
		time.Sleep(100 * time.Millisecond) // for the server's last Close
		runtime.GC()
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc), float64(runtime.NumGoroutine())
	}
	heap, goroutines := run(5000) // fills the caches
	var heapAfter, goroutinesAfter float64
	for b.Loop() {
		heapAfter, goroutinesAfter = run(flows)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(b.Elapsed().Seconds()*1e6/float64(b.N*flows), "µs/flow")
	b.ReportMetric((heapAfter-heap)/1024, "KiB-left")
	b.ReportMetric(goroutinesAfter-goroutines, "goroutines-left")
}

// BenchmarkSCTPThroughput times one flow up to its last byte's arrival. The
// target is at least 500 Mbit/s.
func BenchmarkSCTPThroughput(b *testing.B) {
	const blocks = 128
	block := payload(1 << 20)
	address := served(b, func(flow *Flow) { _, _ = io.Copy(io.Discard, flow) })
	upload := func(option Option) (megabits float64) {
		flow, began := dial(b, address, option), time.Now()
		for range blocks {
			_, err := flow.Write(block)
			check(b, err)
		}
		check(b, flow.CloseWrite())
		_, err := io.ReadAll(flow)
		check(b, err)
		return float64(blocks*len(block)) * 8 / 1e6 / time.Since(began).Seconds()
	}
	var ours, plain float64
	for b.Loop() {
		ours, plain = ours+upload(overUDP), plain+upload(WithTransports(TCP))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours/float64(b.N), "Mbit/s")
	b.ReportMetric(plain/float64(b.N), "Mbit/s-on-TCP")
}
