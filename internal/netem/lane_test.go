package netem

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"
)

var epoch = time.Unix(1, 0)

// laneOf returns the lane of a link that leads to the server.
func laneOf(t *testing.T, start time.Time, text string, seed uint64) *lane {
	t.Helper()
	link, err := ParseLink(text)
	if err != nil || link.String() != text {
		t.Fatalf("%s reads as %v: %v", text, link, err)
	}
	configs, err := link.bottlenecks(seed)
	if err != nil {
		t.Fatal(err)
	}
	l := newLane(start, seed, 0)
	l.change(start, link, configs[ToServer])
	return l
}

func frameOf(size int) []byte { return make([]byte, ethernetHeader+size) }

func TestALaneQueuesAndDropsTheTail(t *testing.T) {
	// A packet takes 1 ms on this link. The fourth finds it full, and idle time earns no credit.
	l := laneOf(t, epoch, "100/20/2,up=12", 0)
	for _, arrival := range []time.Duration{0, 0, 0, 0, 3 * ms / 2, 100 * ms} {
		l.admit(frameOf(1500), epoch.Add(arrival))
	}
	var got []time.Duration
	for _, d := range l.inFlight {
		got = append(got, d.due.Sub(epoch))
	}
	if want := []time.Duration{11 * ms, 12 * ms, 13 * ms, 14 * ms, 111 * ms}; !slices.Equal(got, want) || l.stats.Overflowed != 1 {
		t.Errorf("due at %v with %d dropped, want %v with one", got, l.stats.Overflowed, want)
	}
}

func TestLossFollowsTheSeed(t *testing.T) {
	losses := func(seed uint64) (indices []int) {
		l := laneOf(t, epoch, "0/0/0,loss=10", seed)
		for i := range 10000 {
			if l.admit(frameOf(100), epoch); l.stats.Lost > len(indices) {
				indices = append(indices, i)
			}
		}
		return indices
	}
	first := losses(1)
	if len(first) < 900 || len(first) > 1100 {
		t.Errorf("lost %d of 10000, want about 1000", len(first))
	}
	if !slices.Equal(first, losses(1)) || slices.Equal(first, losses(2)) {
		t.Error("the losses should be alike exactly when the seeds are")
	}
}

func TestJitterSpreadsWithoutReordering(t *testing.T) {
	l := laneOf(t, epoch, "0/20/0,jitter=5", 1)
	var delays []time.Duration
	var previous time.Time
	for i := range 1000 {
		arrival := epoch.Add(time.Duration(i) * 2 * ms)
		l.admit(frameOf(100), arrival)
		due := l.inFlight[i].due
		if due.Before(previous) {
			t.Fatalf("packet %d overtakes", i)
		}
		previous, delays = due, append(delays, due.Sub(arrival))
	}
	if low, high := slices.Min(delays), slices.Max(delays); low < 10*ms || low > 11*ms || high < 14*ms || high > 15*ms {
		t.Errorf("delays from %v to %v, want 10 to 15 ms", low, high)
	}
}

func TestAMarkKeepsTheHeaderValid(t *testing.T) {
	sum := func(header []byte) (s uint16) {
		for word := range slices.Chunk(header, 2) {
			next := s + binary.BigEndian.Uint16(word)
			if next < s {
				next++
			}
			s = next
		}
		return s
	}
	// The identification takes the checksum through all of its values.
	for id := range uint16(0xffff) {
		header := make([]byte, ipv4Header)
		header[0], header[1] = 0x45, 8<<2|byte(1+id%3)
		binary.BigEndian.PutUint16(header[4:], id)
		binary.BigEndian.PutUint16(header[10:], ^sum(header))
		markCongestion(header)
		if p := decode(header); p.ECN != 3 || p.DSCP != 8 || sum(header) != 0xffff {
			t.Fatalf("marked as %x", header)
		}
	}
	header := make([]byte, ipv6Header)
	header[0], header[1] = 0x62, 0x2f
	markCongestion(header)
	if p := decode(header); p.ECN != 3 || p.DSCP != 8 || header[1]&0xf != 0xf {
		t.Errorf("marked as %x", header)
	}
}
