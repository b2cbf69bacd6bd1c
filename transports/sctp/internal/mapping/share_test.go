package mapping

import (
	"io"
	"math"
	"testing"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc/assoctest"
)

// The times in this file are virtual.

func TestOneFlowFillsThePath(t *testing.T) {
	for name, c := range map[string]struct {
		path     *assoctest.Memory
		settings transports.FlowSettings
	}{
		"bytes":        {wan(), byteStream},
		"messages":     {wan(), messages},
		"long and fat": {&assoctest.Memory{Delay: 150 * time.Millisecond, Rate: 200e6 / 8}, byteStream},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, c.path, func(t *testing.T, l *link) {
				near, far := l.open(c.settings)
				go flood(near, 100<<10)
				go sink(far)
				time.Sleep(14 * c.path.Delay)
				before := received(far)
				time.Sleep(time.Second / 2)
				if share := 2 * (received(far) - before) / float64(c.path.Rate); share < 0.93 {
					t.Errorf("after 7 round trips the flow has %.2f of the path", share)
				}
			})
		})
	}
}

func TestUnreadFlowsBlockNoOtherAndHoldLittle(t *testing.T) {
	simulate(t, &assoctest.Memory{Delay: rtt / 2}, func(t *testing.T, l *link) {
		var unread []*Flow
		for range 200 {
			near, far := l.open(byteStream)
			unread = append(unread, far)
			go flood(near, 32<<10)
		}
		near, far := l.open(byteStream)
		go flood(near, 32<<10)
		_, err := io.CopyN(io.Discard, far, 2<<20)
		check(t, err)
		for _, f := range unread {
			if got := received(f); got != initialCredit {
				t.Fatalf("an unread flow holds %v bytes", got)
			}
		}
	})
}

func TestWindowsShareABoundedPool(t *testing.T) {
	near, _ := new(assoctest.Memory).Pair(endConfig, endConfig)
	s := newSession(near, Config{})
	defer s.Abort()
	var total int64
	for i := range MaxFlows {
		f := s.Open(byteStream)
		s.unansweredSince = time.Time{}
		for range 20 { // a reader that keeps up with whatever comes
			f.in.floor, f.in.starved = f.in.limit, true
			f.replenish(true)
		}
		window := f.in.limit - f.in.floor
		if total += window; i == 0 && window != maxWindow || i < 8 && window < 2<<20 || window < initialCredit {
			t.Errorf("flow %d has a window of %d", i, window)
		}
	}
	if total > windowPool+MaxFlows*initialCredit {
		t.Errorf("the peer may send %d bytes", total)
	}
}

func TestSharesFollowLivePriorities(t *testing.T) {
	for _, direction := range []string{"up", "down"} {
		t.Run(direction, func(t *testing.T) {
			simulate(t, wan(), func(t *testing.T, l *link) {
				var dialled, readers [2]*Flow
				for i, priority := range []float64{3, 1} {
					near, far := l.open(transports.FlowSettings{Priority: priority})
					if dialled[i] = near; direction == "down" {
						near, far = far, near
					}
					readers[i] = far
					go flood(near, 32<<10)
					go sink(far)
				}
				wantRatio := func(want float64) {
					t.Helper()
					time.Sleep(10 * rtt)
					a, b := received(readers[0]), received(readers[1])
					time.Sleep(10 * rtt)
					if got := (received(readers[0]) - a) / (received(readers[1]) - b); !(math.Abs(got/want-1) < 0.02) {
						t.Errorf("the ratio is %.3f, want %.3f", got, want)
					}
				}
				wantRatio(3)
				dialled[0].SetPriority(1e-12)
				time.Sleep(2 * rtt)
				dialled[0].SetPriority(1e12)
				dialled[1].SetPriority(2e12)
				wantRatio(0.5)
			})
		})
	}
}

func TestSmallMessagesPassLargeOnes(t *testing.T) {
	simulate(t, wan(), func(t *testing.T, l *link) {
		bulk, drain := l.open(messages)
		go flood(bulk, 1<<20)
		go sink(drain)
		near, far := l.open(transports.FlowSettings{Priority: 10, Delivery: messages.Delivery})
		for range 30 {
			began := time.Now()
			write(t, near, noise(100))
			_, err := far.ReadMessage()
			if check(t, err); time.Since(began) > rtt/2+3*time.Millisecond {
				t.Fatalf("a message took %v", time.Since(began))
			}
			time.Sleep(13 * time.Millisecond)
		}
		if received(drain) < 3<<20 {
			t.Errorf("the bulk flow carried only %v bytes", received(drain))
		}
	})
}

func TestStalledFlowMakesUpItsShare(t *testing.T) {
	simulate(t, wan(), func(t *testing.T, l *link) {
		steady, steadyEnd := l.open(byteStream)
		late, lateEnd := l.open(byteStream)
		go flood(steady, 32<<10)
		go flood(late, 32<<10)
		go sink(steadyEnd)
		time.Sleep(5 * rtt)
		go sink(lateEnd)
		time.Sleep(35 * rtt)
		if ratio := received(steadyEnd) / received(lateEnd); math.Abs(ratio-1) > 0.02 {
			t.Errorf("the ratio is %.3f", ratio)
		}
	})
}
