package overudp

import (
	"bytes"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// impaired loses, reorders and duplicates 2% of the packets each.
func impaired(seed uint64) func(packet, bool) action {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(packet, bool) action {
		switch random.IntN(50) {
		case 0:
			return drop
		case 1:
			return action{copies: 1, behind: 1 + random.IntN(10)}
		case 2:
			return action{copies: 2}
		default:
			return pass
		}
	}
}

func TestDataArrivesWholeOverABadPath(t *testing.T) {
	t.Parallel()
	_, client, server := relayed(t, assoc.Config{}, impaired(1))
	transfer(t, client, server, 1<<20)
	large := make([]byte, 300<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	want(t, server.Send(bounded(t), assoc.Message{Data: large}), nil)
	want(t, server.Shutdown(bounded(t)), nil)
	if !bytes.Equal(receive(t, client), large) {
		t.Error("the large message was damaged")
	}
	want(t, failure(t, client), io.EOF)
	if client.Stats().Retransmits == 0 {
		t.Error("nothing was lost")
	}
}

func TestEachControlChunkMayBeLost(t *testing.T) {
	t.Parallel()
	for name, kinds := range map[string][]chunkType{
		"requests": {chunkInit, chunkCookieEcho, chunkData, chunkShutdown},
		"answers":  {chunkInitAck, chunkCookieAck, chunkSack, chunkShutdownAck, chunkShutdownComplete},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lose := map[chunkType]bool{}
			for _, kind := range kinds {
				lose[kind] = true
			}
			_, client, server := relayed(t, assoc.Config{}, func(p packet, _ bool) action {
				if kind := p.first().kind; lose[kind] {
					lose[kind] = false
					return drop
				}
				return pass
			})
			want(t, client.Send(bounded(t), assoc.Message{Data: []byte("last words")}), nil)
			want(t, client.Shutdown(bounded(t)), nil)
			if got := string(receive(t, server)); got != "last words" {
				t.Errorf("got %q", got)
			}
			want(t, failure(t, server), io.EOF)
		})
	}
}

func TestShutdownDeliversBothWays(t *testing.T) {
	client, server := connect(t, listen(t, "127.0.0.1:0", assoc.Config{}), loopback, assoc.Config{})
	data := make([]byte, 2<<20)
	want(t, server.Send(bounded(t), assoc.Message{Data: data}), nil)
	want(t, client.Send(bounded(t), assoc.Message{Data: data[:1]}), nil)
	want(t, client.Shutdown(bounded(t)), nil)
	if len(receive(t, client)) != len(data) || len(receive(t, server)) != 1 {
		t.Error("data is missing")
	}
}

func TestPartialReliability(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		delivery assoc.Delivery
		size     int
		sends    int32 // or 0 if time decides
	}{
		"once":      {assoc.Delivery{Limit: assoc.LimitRetransmits}, 100, 1},
		"twice":     {assoc.Delivery{Limit: assoc.LimitRetransmits, Retransmits: 1, Unordered: true}, 100, 2},
		"in chunks": {assoc.Delivery{Limit: assoc.LimitRetransmits}, 1 << 20, 1},
		"lifetime":  {assoc.Delivery{Limit: assoc.LimitLifetime, Lifetime: 50 * time.Millisecond}, 100, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const doomed = 13
			var sends atomic.Int32
			_, client, server := relayed(t, assoc.Config{}, func(p packet, _ bool) action {
				for c := range p.chunks() {
					if f, _ := parseFragment(c); c.kind == chunkData && f.ppid == doomed && f.is(flagBegin) {
						sends.Add(1)
						return drop
					}
				}
				return pass
			})
			transfer(t, client, server, 10_000) // so that the round trip is known
			want(t, client.Send(bounded(t), assoc.Message{PPID: doomed, Data: make([]byte, c.size), Delivery: c.delivery}), nil)
			want(t, client.Send(bounded(t), assoc.Message{Data: []byte("next")}), nil)
			if got := receive(t, server); string(got) != "next" {
				t.Fatalf("got %d bytes", len(got))
			}
			want(t, client.Flush(bounded(t)), nil)
			if c.sends != 0 && sends.Load() != c.sends {
				t.Errorf("it was sent %d times, want %d", sends.Load(), c.sends)
			}
		})
	}
}

func TestNATRebinding(t *testing.T) {
	t.Parallel()
	r, client, server := relayed(t, assoc.Config{Heartbeat: 20 * time.Millisecond}, nil)
	transfer(t, client, server, 10_000)
	r.rebind()
	transfer(t, server, client, 10_000) // only the client's heartbeat can tell the server
}

func TestDeadPeer(t *testing.T) {
	t.Parallel()
	config := assoc.Config{Heartbeat: 50 * time.Millisecond, DeadAfter: time.Second}
	r, client, server := relayed(t, config, nil)
	time.Sleep(config.DeadAfter * 3 / 2) // idle is not dead
	transfer(t, client, server, 1)
	r.set(func(packet, bool) action { return drop })
	want(t, client.Send(t.Context(), assoc.Message{Data: []byte{1}}), nil)
	want(t, client.Flush(bounded(t)), syscall.ETIMEDOUT)
	want(t, failure(t, server), syscall.ETIMEDOUT)
}

func TestIdleAssociationIsSilent(t *testing.T) {
	t.Parallel()
	r, client, server := relayed(t, assoc.Config{}, nil)
	for _, a := range []assoc.Association{client, server} {
		wait.Until(t, "the search ends", a.(*association).searched)
	}
	time.Sleep(200 * time.Millisecond) // for the last answers
	var packets atomic.Int32
	r.set(func(packet, bool) action { packets.Add(1); return pass })
	if time.Sleep(time.Second); packets.Load() != 0 {
		t.Errorf("%d packets before a heartbeat was due", packets.Load())
	}
}

func (a *association) searched() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.path.probe == 0
}

func TestLostWindowUpdate(t *testing.T) {
	t.Parallel()
	l := listen(t, "127.0.0.1:0", assoc.Config{})
	s := newScript(t, l)
	server := s.connect(l, nil)
	want(t, server.Send(t.Context(), assoc.Message{Data: []byte("first")}), nil)
	first, _ := parseFragment(s.expect(chunkData).first())
	s.write(s.header.packet(chunkSack, 0, sack{through: first.tsn, window: 0}.value()))
	want(t, server.Flush(bounded(t)), nil)
	want(t, server.Send(t.Context(), assoc.Message{Data: []byte("probe")}), nil)
	for f := first; string(f.data) != "probe"; {
		f, _ = parseFragment(s.expect(chunkData).first())
	}
}

func TestSendRefusesWhatCannotBeSent(t *testing.T) {
	client, _ := connect(t, listen(t, "127.0.0.1:0", assoc.Config{Streams: 2}), loopback, assoc.Config{})
	want(t, client.Send(t.Context(), assoc.Message{}), syscall.EMSGSIZE)
	want(t, client.Send(t.Context(), assoc.Message{Data: make([]byte, maxMessage+1)}), syscall.EMSGSIZE)
	want(t, client.Send(t.Context(), assoc.Message{Stream: 2, Data: []byte{1}}), syscall.EINVAL)
}
