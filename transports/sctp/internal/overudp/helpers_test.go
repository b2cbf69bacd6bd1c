package overudp

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// usualStack has the socket buffers that Linux's default rmem_max and wmem_max allow.
var usualStack = Stack{socketBuffer: 212992}

// bounded returns a context that only ends a test that hangs.
func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func want(t testing.TB, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v", err, target)
	}
}

func listen(t testing.TB, address string, config assoc.Config) *listener {
	t.Helper()
	l, err := usualStack.Listen(t.Context(), address, config)
	want(t, err, nil)
	t.Cleanup(func() { _ = l.Close() })
	return l.(*listener)
}

// listenOn listens on the wildcard address of a host of the lab.
func listenOn(t testing.TB, host *netem.Host, config assoc.Config) *listener {
	t.Helper()
	var l assoc.Listener
	want(t, host.Do(func() (err error) { l, err = usualStack.Listen(t.Context(), ":0", config); return err }), nil)
	t.Cleanup(func() { _ = l.Close() })
	return l.(*listener)
}

var loopback = netip.MustParseAddr("127.0.0.1")

func dial(t testing.TB, remote netip.AddrPort, config assoc.Config) assoc.Association {
	t.Helper()
	a, err := usualStack.Dial(bounded(t), remote, config)
	want(t, err, nil)
	t.Cleanup(a.Abort)
	return a
}

func accept(t testing.TB, l *listener) assoc.Association {
	t.Helper()
	defer context.AfterFunc(bounded(t), func() { _ = l.Close() })()
	a, err := l.Accept()
	want(t, err, nil)
	t.Cleanup(a.Abort)
	return a
}

func connect(t testing.TB, l *listener, host netip.Addr, config assoc.Config) (client, server assoc.Association) {
	t.Helper()
	return dial(t, netip.AddrPortFrom(host, l.port), config), accept(t, l)
}

// receive returns the next whole message.
func receive(t testing.TB, from assoc.Association) (data []byte) {
	t.Helper()
	for ctx, buffer := bounded(t), make([]byte, 16<<10); ; {
		piece, err := from.Receive(ctx, buffer)
		want(t, err, nil)
		if data = append(data, buffer[:piece.N]...); piece.End {
			return data
		}
	}
}

func failure(t testing.TB, a assoc.Association) error {
	_, err := a.Receive(bounded(t), make([]byte, 1))
	return err
}

// transfer sends size bytes as the mapping does, a packet at a time, and checks what arrives.
func transfer(t testing.TB, from, to assoc.Association, size int) {
	t.Helper()
	ctx, sent, got := bounded(t), crc32.NewIEEE(), crc32.NewIEEE()
	done := make(chan error, 1)
	go func() {
		random, buffer := rand.NewChaCha8([32]byte{}), make([]byte, maxProbe)
		_, err := io.ReadFull(random, buffer)
		for left, room := size, 0; left > 0 && err == nil; {
			if room <= 0 {
				room, err = from.Writable(ctx)
				continue
			}
			be.PutUint64(buffer, random.Uint64())
			data := buffer[:min(left, from.Info().Payload)]
			sent.Write(data)
			left, room, err = left-len(data), room-len(data), from.Send(ctx, assoc.Message{Data: data})
		}
		done <- err
	}()
	for left, buffer := size, make([]byte, maxProbe); left > 0; {
		piece, err := to.Receive(ctx, buffer)
		want(t, err, nil)
		got.Write(buffer[:piece.N])
		left -= piece.N
	}
	if want(t, <-done, nil); got.Sum32() != sent.Sum32() {
		t.Fatal("the data was damaged")
	}
}

func BenchmarkLoopback(b *testing.B) {
	for name, mtu := range map[string]int{"large packets": 0, "1500 bytes": ethernetMTU} {
		b.Run(name, func(b *testing.B) {
			config := assoc.Config{PathMTU: mtu}
			client, server := connect(b, listen(b, "127.0.0.1:0", config), loopback, config)
			const size = 8 << 20
			for b.Loop() {
				transfer(b, client, server, size)
			}
			b.ReportMetric(netem.RateOf(int64(b.N)*size, b.Elapsed()).Mbps(), "Mbit/s")
			b.ReportMetric(float64(client.Stats().Retransmits)/float64(b.N), "retransmits/op")
		})
	}
}
