package steering

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/neat-go/neat/transports/mptcp/internal/sttf"
)

// At 100 Mbit/s a segment takes fastSpacing.
const fastSpacing = 120 * time.Microsecond

// links is a kernel whose paths have rates, for bursts that fit in the windows.
type links struct {
	*kernel
	spacings []time.Duration
}

func newLinks(rtts, spacings []time.Duration) links {
	l := links{newKernel(STTF, rtts...), spacings}
	l.subflows[0].Window = 1000
	l.setPacing()
	return l
}

// setPacing gives each subflow the pacing rate of slow start.
func (l links) setPacing() {
	for i := range l.subflows {
		s := &l.subflows[i]
		s.PacingRate = int64(float64(2*s.Window*s.MSS) / s.RTT.Seconds())
	}
}

// burst writes segments to idle paths, and lets them arrive. It returns the shares and the one-way
// time of the last segment.
func (l links) burst(segments int) (shares []int, took time.Duration) {
	shares = l.write(segments)
	for i, n := range shares {
		if n == 0 {
			continue
		}
		s := &l.subflows[i]
		took = max(took, sttf.Path{RTT: l.rtts[i], Window: s.Window, Threshold: math.MaxInt32, Spacing: l.spacings[i]}.Arrival(n))
		s.DeliveryRate = int64(float64(s.InFlight*s.MSS) / (l.rtts[i] + time.Duration(s.InFlight)*l.spacings[i]).Seconds())
		s.DeliveryRate += s.SegmentsDelivered % 1000 // no two samples of a real link are equal
		s.Window = max(s.Window, 2*n)
	}
	l.setPacing()
	for range 4 {
		l.advance()
	}
	return shares, took
}

// settle sends enough bursts to measure the paths and open their windows, and returns the last.
func (l links) settle(segments int) (shares []int, took time.Duration) {
	for range 9 {
		shares, took = l.burst(segments)
	}
	return shares, took
}

func TestABurstComesCloseToTheBestSplit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	between := func(low, high time.Duration) time.Duration {
		return low + time.Duration(random.Int64N(int64(high-low)))
	}
	for range 200 {
		near := between(5*ms, 30*ms)
		rtts := []time.Duration{near, near*5/4 + between(3*ms, 100*ms)}
		spacings := []time.Duration{between(ms/10, ms/2), between(ms/10, ms/2)}
		segments := 10 + random.IntN(300)

		ideal := []sttf.Path{{RTT: rtts[0], Window: segments, Spacing: spacings[0]}, {RTT: rtts[1], Window: segments, Spacing: spacings[1]}}
		best, single := sttf.Finish(ideal, sttf.Split(ideal, segments)), ideal[0].Arrival(segments)
		// A gain that is less than the switch and the smallest piece take is left.
		least := minSwitchDelay + (minPiece+1)*max(spacings[0], spacings[1])
		shares, took := newLinks(rtts, spacings).settle(segments)
		if took > max(best+best/10, best+least) || took > single || best+least < single && took == single {
			t.Errorf("RTTs %v, spacings %v: shares %v take %v, where the best split takes %v and one path %v", rtts, spacings, shares, took, best, single)
		}
	}
}

func newUnequalLinks() links {
	return newLinks([]time.Duration{10 * ms, 40 * ms}, []time.Duration{fastSpacing, fastSpacing})
}

// TLS writes records of 16 KB, so the queue of the short path must be known from earlier writes.
func TestABurstOfSmallWritesIsSplitToo(t *testing.T) {
	l := newUnequalLinks()
	l.settle(200)
	var long int
	for range 17 {
		long += l.write(12)[1]
	}
	if long < 30 || long > 42 {
		t.Errorf("the long path got %d of 204 segments, want about 39", long)
	}
}

func TestTheFlagsReturnBeforeThePeerAnswers(t *testing.T) {
	l := newUnequalLinks()
	l.settle(200)
	if shares := l.write(200); shares[1] < 30 || !l.returnsSoon() {
		t.Fatalf("shares = %v, and the flags return soon: %v", shares, l.returnsSoon())
	}
	l.watch(l.clock.Add(returnDelay), false)
	expect(t, "backup flags", l.backup, false, true)
}

func TestASlowedPathLosesItsShare(t *testing.T) {
	l := newUnequalLinks()
	l.settle(200)
	l.spacings[1] = 5 * ms
	shares, _ := l.settle(200)
	expect(t, "shares", shares, 200, 0)
}

func TestAPacedPathGetsNoMoreThanItsPacingAllows(t *testing.T) {
	l := newUnequalLinks()
	l.bbr.original = "bbr"
	if shares, _ := l.settle(200); shares[1] > minPiece {
		t.Errorf("shares = %v", shares)
	}
}

func TestSmallGainsDoNotUseUpTheCalls(t *testing.T) {
	l := newUnequalLinks()
	l.settle(200)
	l.budget.ReserveN(l.clock, callBurst*3/4)
	shares, _ := l.burst(200)
	expect(t, "shares", shares, 200, 0)
}

func TestSlowCallsAreNotSpentOnSmallGains(t *testing.T) {
	l := newUnequalLinks()
	l.settle(200)
	for range 3 {
		l.recordSwitch(10 * ms)
	}
	shares, _ := l.burst(200)
	expect(t, "shares", shares, 200, 0)
}

func TestSymmetricPathsGetEqualPiecesWithoutCalls(t *testing.T) {
	l := newLinks([]time.Duration{10 * ms, 10 * ms}, []time.Duration{fastSpacing, fastSpacing})
	l.subflows[1].Window = 1000
	l.burst(30)
	pieces := []int{l.next(l.clock, 30*mss, true), l.next(l.clock, 15*mss, false)}
	if !slices.Equal(pieces, []int{15 * mss, 15 * mss}) || l.calls != 0 {
		t.Errorf("pieces of %v bytes, with %d calls", pieces, l.calls)
	}
}
