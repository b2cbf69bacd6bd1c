package overudp

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

func TestSenderFillsTheLink(t *testing.T) {
	for _, link := range []virtualLink{{20, 40 * ms, 60 * ms}, {20, 40 * ms, 10 * ms}, {1, 100 * ms, 200 * ms}, {5, 600 * ms, 300 * ms}, {100, ms, 2 * ms}} {
		t.Run(fmt.Sprint(link), func(t *testing.T) {
			inVirtualTime(t, link, func(p *virtualPair) {
				stop := p.flood()
				time.Sleep(40 * link.rtt)
				got := p.goodput(100 * link.rtt)
				stop()
				resent := int(p.client.Stats().Retransmits)
				t.Logf("%.1f%% of the link; %d overflows, %d retransmissions", 100*got/link.mbps, p.up.overflows, resent)
				if got < 0.88*link.mbps || resent > p.up.overflows+2 || p.timeouts > 0 {
					t.Errorf("it got %.1f Mbit/s, with %d timeouts", got, p.timeouts)
				}
			})
		})
	}
}

// The model is Reno's, which Cubic follows at these windows (RFC 9438 section 5.1).
func TestRandomDamageCostsNoMoreThanItsLosses(t *testing.T) {
	for _, c := range []struct{ loss, other float64 }{{0.01, 0}, {0.02, 0.02}} {
		inVirtualTime(t, usualLink, func(p *virtualPair) {
			p.up.set(atRandom(1, c.loss, c.other, c.other))
			p.down.set(atRandom(2, c.loss, c.other, c.other))
			defer p.flood()()
			time.Sleep(2 * time.Second)
			got, model := p.goodput(40*time.Second), math.Sqrt(1.5/c.loss)*1448*8/1e6/usualLink.rtt.Seconds()
			if t.Logf("%+v: %.2f Mbit/s, and the model has %.2f", c, got, model); got < 0.9*model || got > 1.4*model {
				t.Fail()
			}
		})
	}
}

func TestReorderingIsNotLoss(t *testing.T) {
	inVirtualTime(t, slowLink, func(p *virtualPair) {
		p.up.set(nth(fate{1, 25 * ms}, func(n int) bool { return n%20 == 10 }))
		stop := p.flood()
		time.Sleep(time.Second)
		got := p.goodput(4 * time.Second)
		stop()
		if needless := int(p.client.Stats().Retransmits) - p.up.overflows; got < 0.9*slowLink.mbps || needless > 5 {
			t.Errorf("it got %.1f Mbit/s, with %d needless retransmissions", got, needless)
		}
	})
}

func TestSpuriousLossIsUndone(t *testing.T) {
	for f, undone := range map[fate]bool{{1, 25 * ms}: true, {1, 45 * ms}: true, {1, 100 * ms}: true, vanishes: false} {
		inVirtualTime(t, usualLink, func(p *virtualPair) {
			before := p.client.Stats().CongestionWindow
			p.up.set(nth(f, func(n int) bool { return n == 2 }))
			p.sendPackets(10, assoc.Delivery{})
			time.Sleep(500 * ms)
			if p.flush(); p.lost == 0 || p.client.out.congestion.cubic.SlowStart() != undone {
				t.Errorf("%+v: %d bytes were taken for lost, and the window went from %d to %d", f, p.lost, before, p.client.Stats().CongestionWindow)
			}
		})
	}
}

func TestALossTakesFewRoundTripsToRepair(t *testing.T) {
	for name, c := range map[string]struct {
		packets, resent int
		lost            func(int) bool
		roundTrips      float64
	}{
		"in the middle":  {10, 1, func(n int) bool { return n == 4 }, 2.4},
		"last but one":   {10, 1, func(n int) bool { return n == 8 }, 2.4},
		"the only one":   {1, 1, func(n int) bool { return n == 0 }, 3.1},
		"the tail":       {10, 4, func(n int) bool { return 6 <= n && n < 10 }, 5.4},
		"all":            {10, 10, func(n int) bool { return n < 10 }, 5.4},
		"and its repair": {10, 2, func(n int) bool { return n == 4 || n == 10 }, 4.8},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, usualLink, func(p *virtualPair) {
				p.up.set(nth(vanishes, c.lost))
				p.sendPackets(c.packets, assoc.Delivery{})
				took := float64(p.flush()) / float64(usualLink.rtt)
				if resent := int(p.client.Stats().Retransmits); took > c.roundTrips || resent != c.resent || p.timeouts > 0 {
					t.Errorf("it took %.2f round trips, %d retransmissions and %d timeouts", took, resent, p.timeouts)
				}
				// Even a loss that a probe repaired must reduce the window.
				p.sendPackets(1, assoc.Delivery{})
				if p.flush(); p.client.out.congestion.cubic.SlowStart() {
					t.Error("the loss had no effect")
				}
			})
		})
	}
}

func TestOnlyARealTimeoutCostsTheWindow(t *testing.T) {
	const pause = 1500 * ms
	for name, real := range map[string]bool{"outage": true, "stall": false} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, virtualLink{8, 40 * ms, 2 * pause}, func(p *virtualPair) {
				stop := p.flood()
				time.Sleep(time.Second)
				over := time.Now().Add(pause)
				p.up.set(func(packet) fate {
					if !real && p.up.busyUntil.Before(over) {
						p.up.busyUntil = over
					}
					if real && time.Now().Before(over) {
						return vanishes
					}
					return arrives
				})
				time.Sleep(3 * pause)
				got := p.goodput(time.Second)
				stop()
				if resent := p.client.Stats().Retransmits; got < 7 || (p.timeouts == 1) != real || !real && (resent > 4 || p.lost > 0) {
					t.Errorf("%.1f Mbit/s afterwards, with %d timeouts and %d retransmissions", got, p.timeouts, resent)
				}
			})
		})
	}
}

func TestAWindowIsSpreadOverTheRoundTrip(t *testing.T) {
	inVirtualTime(t, virtualLink{1000, 100 * ms, 100 * ms}, func(p *virtualPair) {
		go p.drain()
		p.sendPackets(600, assoc.Delivery{})
		p.flush()
		for i := range p.up.sentAt[11:] {
			if gap := p.up.sentAt[i+11].Sub(p.up.sentAt[i]); gap < ms/2 {
				t.Fatalf("packets %d to %d left within %v", i, i+11, gap)
			}
		}
	})
}

func TestRoundTripsLeaveOutDelayedSacks(t *testing.T) {
	inVirtualTime(t, virtualLink{1000, 100 * ms, 100 * ms}, func(p *virtualPair) {
		go p.drain()
		for _, n := range []int{1, 3, 11, 25, 61} {
			p.sendPackets(n, assoc.Delivery{})
			p.flush()
		}
		if len(p.rtts) < 40 || slices.Min(p.rtts) < 100*ms || slices.Max(p.rtts) > 101*ms {
			t.Errorf("it measured %v", p.rtts)
		}
	})
}

func TestAClosedWindowIsNotCongestion(t *testing.T) {
	inVirtualTime(t, virtualLink{1000, 10 * ms, 100 * ms}, func(p *virtualPair) {
		for range 2 {
			want(t, p.client.Send(p.Context(), assoc.Message{Data: make([]byte, 3<<20)}), nil)
		}
		time.Sleep(time.Minute)
		p.up.set(nil)
		time.Sleep(2 * time.Minute)
		if synctest.Wait(); len(p.up.sentAt) > int(2*time.Minute/maxRTO) {
			t.Errorf("it probed %d times in two minutes", len(p.up.sentAt))
		}
		go p.drain()
		if took := p.flush(); took > 200*ms || p.lost > 0 {
			t.Errorf("the rest took %v, and %d bytes were taken for lost", took, p.lost)
		}
	})
}

func TestABurstOfAbandonedMessagesIsSkippedAtOnce(t *testing.T) {
	inVirtualTime(t, usualLink, func(p *virtualPair) {
		go p.drain()
		p.up.set(nth(vanishes, func(n int) bool { return n%2 == 0 && n < 8 }))
		p.sendPackets(10, assoc.Delivery{Limit: assoc.LimitRetransmits})
		size := p.client.Info().Payload
		if took := p.flush(); took > 3*usualLink.rtt || p.abandoned != 4*size || p.acked != 6*size {
			t.Errorf("it took %v, with %d bytes acknowledged and %d abandoned", took, p.acked, p.abandoned)
		}
	})
}

func TestAnIdleAssociationHasOnlyItsHeartbeatTimer(t *testing.T) {
	inVirtualTime(t, usualLink, func(p *virtualPair) {
		transfer(p, p.client, p.server, 100_000)
		p.flush()
		for _, a := range []*association{p.client, p.server} {
			for _, timer := range []*time.Timer{a.tx.timer, a.acks.timer} {
				if timer != nil && timer.Stop() || a.tx.running {
					t.Error("a timer or a goroutine is still running")
				}
			}
		}
	})
}

// Messages of every kind cross a bad path. The reliable ones arrive, each stream keeps its order,
// and the observer hears of each byte once.
func TestEveryMessageIsDeliveredOrAbandoned(t *testing.T) {
	deliveries := []assoc.Delivery{
		{}, {Unordered: true}, {Limit: assoc.LimitRetransmits}, {Limit: assoc.LimitRetransmits, Retransmits: 1, Unordered: true},
		{Limit: assoc.LimitLifetime, Lifetime: 150 * ms},
	}
	for seed := range uint64(40) {
		inVirtualTime(t, slowLink, func(p *virtualPair) {
			random := rand.New(rand.NewPCG(seed, 1))
			p.up.set(atRandom(seed, random.Float64()/5, 0.05, 0.05))
			p.down.set(atRandom(^seed, random.Float64()/5, 0.05, 0.05))
			messages, total := make([]assoc.Message, 100), 0
			for i := range messages {
				data := bytes.Repeat([]byte{byte(i)}, 1+random.IntN(1<<random.IntN(15)))
				messages[i] = assoc.Message{Stream: uint16(random.IntN(3)), PPID: uint32(i), Data: data, Delivery: deliveries[random.IntN(len(deliveries))]}
				want(t, p.client.Send(p.Context(), messages[i]), nil)
				total += len(data)
				time.Sleep(time.Duration(random.IntN(20)) * ms)
			}
			want(t, p.client.Shutdown(p.Context()), nil)
			latest, buffer := map[uint16]uint32{}, make([]byte, 1<<15)
			for {
				piece, err := p.server.Receive(p.Context(), buffer)
				if err != nil {
					want(t, err, io.EOF)
					break
				}
				m := &messages[piece.PPID]
				if !piece.End || !bytes.Equal(buffer[:piece.N], m.Data) || !m.Unordered && piece.PPID < latest[m.Stream] {
					t.Fatalf("seed %d: got %+v", seed, piece)
				}
				if m.Data = nil; !m.Unordered {
					latest[m.Stream] = piece.PPID
				}
			}
			if i := slices.IndexFunc(messages, func(m assoc.Message) bool { return m.Data != nil && m.Limit == assoc.Reliable }); i >= 0 {
				t.Errorf("seed %d: message %d is missing", seed, i)
			}
			if p.acked+p.abandoned != total {
				t.Errorf("seed %d: %d of %d bytes were acknowledged, and %d abandoned", seed, p.acked, total, p.abandoned)
			}
		})
	}
}

// sendAll returns the TSNs of what s sends now.
func sendAll(s *sender, now time.Duration) (sent []tsn) {
	for b := s.appendChunks(nil, now); len(b) > 0; b = s.appendChunks(nil, now) {
		for c := range (packet{body: b}).chunks() {
			f, _ := parseFragment(c)
			sent = append(sent, f.tsn)
		}
	}
	return sent
}

func TestWhatThePeerDiscardsIsSentAgain(t *testing.T) {
	s := newSender(1, 1<<20, 1000, 40*ms)
	s.add(&message{Message: assoc.Message{Data: make([]byte, 4*s.payload())}})
	sendAll(&s, time.Second)
	s.acknowledge(sack{through: 0, window: 1 << 20, spans: []span{{2, 4}}}, true, time.Second+40*ms)
	s.acknowledge(sack{through: 1, window: 1 << 20, spans: []span{{4, 4}}}, true, time.Second+41*ms)
	if got := sendAll(&s, time.Second+41*ms); !slices.Equal(got, []tsn{2, 3}) {
		t.Errorf("it sent %v", got)
	}
}

// FuzzSender mixes any SACKs with messages and time. The sender's counts must stay true, and it
// must finish once the peer acknowledges what it gets.
func FuzzSender(f *testing.F) {
	for seed := range byte(100) {
		script := make([]byte, 400)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(script)
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		s, now := newSender(1<<32-5, 5000, 100, 40*ms), time.Duration(0)
		for ; len(script) >= 4; script = script[4:] {
			switch a, b, c := int(script[1]), int(script[2]), int(script[3]); script[0] % 3 {
			case 0:
				d := assoc.Delivery{Limit: assoc.Limit(b % 3), Retransmits: c % 2}
				s.add(&message{Message: assoc.Message{Data: make([]byte, 1+a), Delivery: d}, expires: now + time.Duration(c)*ms})
			case 1:
				through := s.acked + tsn(a%3)
				first := through + 1 + tsn(b%8)
				k := sack{through, uint32(c % 4 * 500), []span{{first, first + tsn(b/8%4)}}[:a/4%2], []tsn{through - tsn(c/4%4)}[:a/8%2]}
				if s.plausible(k) {
					s.acknowledge(k, true, now)
				}
			default:
				now += time.Duration(a) * ms
				s.expire(now)
			}
			sendAll(&s, now)
			var counted [chunkStates]int
			for i := range s.chunks.len() {
				counted[s.chunks.at(i).state] += s.chunks.at(i).size()
			}
			if counted != s.bytes || !s.empty() && s.deadline() == never {
				t.Fatalf("it counts %v of %v, and waits until %v", s.bytes, counted, s.deadline())
			}
		}
		for steps := 0; !s.empty(); steps++ {
			k := sack{through: s.acked, window: 5000}
			for c := s.chunk(k.through + 1); c != nil && c.state != toSend; c = s.chunk(k.through + 1) {
				k.through++
			}
			now += time.Second
			s.expire(now)
			if s.acknowledge(k, true, now); steps > 1000+int(s.queued) {
				t.Fatal("it does not finish")
			}
			sendAll(&s, now)
		}
		told := 0
		for _, f := range s.feedback.Streams {
			told += f.Acked + f.Abandoned
		}
		if told != int(s.queued) || s.buffered() != 0 {
			t.Errorf("it reported %d of %d bytes, and keeps %d", told, s.queued, s.buffered())
		}
	})
}
