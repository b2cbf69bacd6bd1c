package guest

import (
	"bytes"
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

func testDelivery(t *testing.T) {
	inLab(t, "order and limits", orderAndLimits, nearby)
	inLab(t, "interleaving", interleaving, nearby)
	inLab(t, "a short backlog", shortBacklog, netem.Link{Rate: netem.Mbps, RTT: 40 * time.Millisecond, Buffer: time.Second})
	inLab(t, "Flush beside a sender", flushBesideASender, nearby)
}

// lose drops the packets that carry text, until the returned function is called.
func lose(n *netem.Network, text []byte) (lost *atomic.Int32, stop func()) {
	lost = new(atomic.Int32)
	n.Paths[0].SetFilter(func(p netem.Packet) bool {
		return !bytes.Contains(p.Data, text) || lost.Add(1) < 0
	})
	return lost, func() { n.Paths[0].SetFilter(nil) }
}

func orderAndLimits(t *testing.T, n *netem.Network) {
	first, second := []byte("the first message"), []byte("the second message")
	// They are apart, so that they do not share a packet.
	sendBoth := func(t *testing.T, one, two assoc.Delivery) (server assoc.Association, lost *atomic.Int32, stop func()) {
		client, server := connect(t, n, netem.ServerIPv4, assoc.Config{})
		lost, stop = lose(n, first)
		must(t, client.Send(bounded(t), assoc.Message{Data: first, Delivery: one}))
		eventually(t, "a loss", func() bool { return lost.Load() > 0 })
		must(t, client.Send(bounded(t), assoc.Message{Data: second, Delivery: two}))
		return server, lost, stop
	}
	t.Run("unordered", func(t *testing.T) {
		server, _, stop := sendBoth(t, assoc.Delivery{}, assoc.Delivery{Unordered: true})
		wantMessage(t, server, second)
		stop()
		wantMessage(t, server, first)
	})
	t.Run("one retransmission", func(t *testing.T) {
		server, lost, _ := sendBoth(t, assoc.Delivery{Limit: assoc.LimitRetransmits, Retransmits: 1}, assoc.Delivery{})
		wantMessage(t, server, second)
		if lost.Load() != 2 {
			t.Errorf("it was sent %d times", lost.Load())
		}
	})
	t.Run("a lifetime", func(t *testing.T) {
		server, _, _ := sendBoth(t, assoc.Delivery{Limit: assoc.LimitLifetime, Lifetime: 200 * time.Millisecond}, assoc.Delivery{})
		wantMessage(t, server, second)
	})
}

func interleaving(t *testing.T, n *netem.Network) {
	const iData = 64 // the chunk type
	small := assoc.Config{Settings: transports.Settings{Options: []transports.SocketOption{{Level: unix.SOL_SOCKET, Name: unix.SO_RCVBUF, Int: 16 << 10}}}}
	for i, host := range []*netem.Host{n.Client, n.Server} {
		want := i == 1 // only once both have it
		must(t, host.SetSysctl("net.sctp.intl_enable", "1"))
		var seen atomic.Bool
		tail := []byte("the end of the message")
		n.Paths[0].SetFilter(func(p netem.Packet) bool {
			if len(p.Data) > 1000 && p.Data[20+12] == iData {
				seen.Store(true)
			}
			return !bytes.Contains(p.Data, tail)
		})
		client, server := connect(t, n, netem.ServerIPv4, small)
		sendAndCheck(t, client, server, 60_000) // in parts, since it exceeds the window
		if client.Info().Interleaving != want || server.Info().Interleaving != want || seen.Load() != want {
			t.Errorf("want interleaving %t, got %t and %t, and on the wire %t", want, client.Info().Interleaving, server.Info().Interleaving, seen.Load())
		}

		// A message whose start has been handed over, and whose end never comes.
		ctx := bounded(t)
		must(t, client.Send(ctx, assoc.Message{Stream: 5, Data: append(noise(60_000), tail...), Delivery: assoc.Delivery{Limit: assoc.LimitRetransmits, Retransmits: 1}}))
		for buffer := make([]byte, 16<<10); ; {
			piece, err := server.Receive(ctx, buffer)
			must(t, err)
			if piece.Stream != 5 || piece.End {
				t.Fatalf("got %+v", piece)
			}
			if piece.Abandoned {
				break
			}
		}
		sendAndCheck(t, client, server, 100)
	}
}

// shortBacklog counts bytes, not time: those that Send took and the link has not seen.
func shortBacklog(t *testing.T, n *netem.Network) {
	const size, messages = 1000, 150
	client, server := connect(t, n, netem.ServerIPv4, assoc.Config{})
	var left atomic.Int64
	n.Paths[0].SetFilter(func(p netem.Packet) bool {
		if p.Direction == netem.ToServer {
			left.Add(int64(p.Size / size))
		}
		return true
	})
	ctx := bounded(t)
	var backlog []int64
	for sent := int64(0); sent < messages; {
		wanted, err := client.Writable(ctx)
		must(t, err)
		backlog = append(backlog, sent-left.Load())
		for ; wanted > 0; wanted -= size {
			must(t, client.Send(ctx, assoc.Message{Data: noise(size)}))
			sent++
		}
	}
	// The median, because the emulator may be late in seeing packets.
	if slices.Sort(backlog); len(backlog) < messages/10 || backlog[len(backlog)/2] > 15 {
		labtest.Timingf(t, "so many messages waited in the kernel: %v", backlog)
	}
	for range messages {
		wantMessage(t, server, noise(size))
	}
	if s := client.Stats(); s.CongestionWindow < 10*size || s.RTT < 40*time.Millisecond || s.PathMTU != 1500 {
		t.Errorf("want a window that grew, and the link's RTT and MTU; got %+v", s)
	}
}

func flushBesideASender(t *testing.T, n *netem.Network) {
	client, _ := connect(t, n, netem.ServerIPv4, assoc.Config{})
	ctx, stopSending := context.WithCancel(bounded(t))
	text := []byte("what Flush waits for")
	lost, stop := lose(n, text)
	must(t, client.Send(ctx, assoc.Message{Data: text}))
	var flushed atomic.Bool
	flushing := background(func() error { defer flushed.Store(true); return client.Flush(ctx) })
	sending := background(func() (err error) {
		for ; err == nil; time.Sleep(3 * time.Millisecond) { // so that something is always unacknowledged
			err = client.Send(ctx, assoc.Message{Data: noise(1400)})
		}
		return err
	})
	eventually(t, "a retransmission", func() bool { return lost.Load() > 1 })
	if flushed.Load() {
		t.Error("Flush returned before the peer had the message")
	}
	stop()
	must(t, flushing())
	stopSending()
	wantIs(t, sending(), context.Canceled)
}
