package bottleneck

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

const ms = time.Millisecond

// twelve carries a full packet in each millisecond.
var twelve = Config{BitsPerSecond: 12e6, Buffer: 200 * ms}

type crossing struct {
	Packet[time.Duration] // its data is when it was offered
	at                    time.Duration
}

type recorder struct {
	*Link[time.Duration]
	crossed []crossing
	dropped int
}

func record(c Config) *recorder {
	r := new(recorder)
	r.Link = New(c, 1, func(p Packet[time.Duration], at time.Duration) { r.crossed = append(r.crossed, crossing{p, at}) }, func(Packet[time.Duration]) { r.dropped++ })
	return r
}

func (r *recorder) offer(at time.Duration, flow uint64) {
	r.Offer(at, Packet[time.Duration]{Data: at, Size: mtu, Flow: flow, Markable: true})
}

// steady offers one flow's packets a gap apart, for ten seconds.
func (r *recorder) steady(gap time.Duration) *recorder {
	for at := time.Duration(0); at < 10*time.Second; at += gap {
		r.offer(at, 1)
	}
	return r
}

func meanDelay(crossed []crossing) (sum time.Duration) {
	for _, c := range crossed {
		sum += c.at - c.Data
	}
	return sum / time.Duration(len(crossed))
}

func with(q Discipline, ecn bool) Config {
	c := twelve
	c.Queue, c.ECN = q, ecn
	return c
}

func TestEachDisciplineHoldsItsDelayUnderOverload(t *testing.T) {
	for q, want := range map[Discipline][2]time.Duration{
		DropTail: {195 * ms, 202 * ms}, CoDel: {4 * ms, 20 * ms}, FQCoDel: {4 * ms, 20 * ms}, PIE: {10 * ms, 22 * ms}, Policer: {0, 0},
	} {
		r := record(with(q, false)).steady(950 * time.Microsecond)
		if got := meanDelay(r.crossed[8000:]); got < want[0] || got > want[1] {
			t.Errorf("%q: mean delay %v, want %v to %v", q, got, want[0], want[1])
		}
		if n := len(r.crossed); n < 9900 || n > 10050 {
			t.Errorf("%q carried %d packets, want about 10000", q, n)
		}
	}
}

func TestECNMarksInsteadOfDropping(t *testing.T) {
	for _, q := range []Discipline{CoDel, FQCoDel, PIE} {
		r := record(with(q, true))
		for at := time.Duration(0); at < time.Second; at += 965 * time.Microsecond {
			r.offer(at, 1)
		}
		for at := time.Second; at < 2*time.Second; at += 1010 * time.Microsecond {
			r.offer(at, 1)
		}
		if marked := slices.ContainsFunc(r.crossed, func(c crossing) bool { return c.Marked }); !marked || r.dropped > 0 {
			t.Errorf("%s: marked %t, dropped %d", q, marked, r.dropped)
		}
	}
}

func TestFairQueueingSparesASparseFlow(t *testing.T) {
	r := record(with(FQCoDel, false))
	for i := range 4000 {
		if r.offer(time.Duration(i)*ms/2, 1); i%20 == 0 {
			r.offer(time.Duration(i)*ms/2, 2)
		}
	}
	sparse := slices.DeleteFunc(r.crossed, func(c crossing) bool { return c.Flow != 2 })
	if len(sparse) != 200 || meanDelay(sparse) > 3*ms {
		t.Errorf("%d of 200 crossed, in a mean of %v", len(sparse), meanDelay(sparse))
	}
}

func TestBurstsAddTheirMeanAndKeepTheRate(t *testing.T) {
	c := twelve
	c.Bursts = 10 * ms
	r := record(c).steady(ms)
	if got := meanDelay(r.crossed); got < 10*ms || got > 12*ms || r.dropped > 0 {
		t.Errorf("mean delay %v, and %d dropped; want 11 ms and none", got, r.dropped)
	}
}

func TestTraceRepeats(t *testing.T) {
	trace, err := ReadTrace(strings.NewReader("\ufeff2\r\n2\r\n\r\n10\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	c := twelve
	c.Trace = trace
	r := record(c)
	for _, at := range []time.Duration{0, 0, 0, 0, 25 * ms} {
		r.offer(at, 1)
	}
	var got []time.Duration
	for _, c := range r.crossed {
		got = append(got, c.at)
	}
	if want := []time.Duration{2 * ms, 2 * ms, 10 * ms, 12 * ms, 30 * ms}; !slices.Equal(got, want) {
		t.Errorf("crossed at %v, want %v", got, want)
	}
}

func TestSyntheticTraceHasItsMean(t *testing.T) {
	if got := SyntheticTrace(1, 12e6).BitsPerSecond(); math.Abs(got/12e6-1) > 0.3 {
		t.Errorf("mean rate %.0f", got)
	}
}

// The lab asks late, and the simulator on time.
func TestEveryPacketHasOneFateHoweverOftenTheLinkIsAsked(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		c := with(Disciplines[random.IntN(len(Disciplines))], random.IntN(2) == 0)
		c.Bursts, c.Buffer = time.Duration(random.IntN(3))*ms, time.Duration(random.IntN(100))*ms
		late, prompt := record(c), record(c)
		const packets = 2000
		var now time.Duration
		for range packets {
			now += time.Duration(random.ExpFloat64() * 0.9 * float64(ms))
			for at, ok := prompt.Next(); ok && at <= now; at, ok = prompt.Next() {
				prompt.Advance(at)
			}
			flow := random.Uint64N(3)
			late.offer(now, flow)
			prompt.offer(now, flow)
		}
		late.Advance(time.Minute)
		prompt.Advance(time.Minute)
		inOrder := slices.IsSortedFunc(late.crossed, func(a, b crossing) int { return int(a.at - b.at) })
		if len(late.crossed)+late.dropped != packets || !inOrder || !slices.Equal(late.crossed, prompt.crossed) {
			t.Fatalf("%+v: %d and %d crossed, %d dropped, in order: %t", c, len(late.crossed), len(prompt.crossed), late.dropped, inOrder)
		}
	}
}

func TestReadTraceNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{"": "no length", "0\n": "no length", "5\n4\n": "line 2", "1\nx\n": "line 2", "-1": "line 1"} {
		if _, err := ReadTrace(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func FuzzReadTrace(f *testing.F) {
	f.Add("0\n1\n1\n7\n")
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := ReadTrace(strings.NewReader(text))
		if err != nil {
			return
		}
		var cursor traceCursor
		if at := cursor.carry(trace, time.Hour, mtu); at < time.Hour || at > time.Hour+trace.period() {
			t.Errorf("a packet of one hour leaves at %v", at)
		}
	})
}
