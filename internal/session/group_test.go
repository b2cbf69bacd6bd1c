package session

import (
	"bytes"
	"os"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/control/algorithm"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/internal/terms"
)

// What testdata/v1-groups.frames holds. That file is never written again.
var (
	sampleTerms      = terms.Terms{Priority: 2.5, Size: 1, GroupSize: 2, Deadline: stoppedClock().Continue(time.UnixMilli(2e12), -time.Second)}
	sampleMembership = group.Membership{
		Algorithm: algorithm.Algorithm{Name: "deadline", Params: map[string]float64{"weight_max": 0.5}},
		Group:     "backups", Receive: true, Path: "192.0.2.1 192.0.2.2", Carried: 3, Terms: sampleTerms,
	}
	sampleStatus = group.Status{Members: 2, WhyUncoupled: "a", Delivered: 3, Weight: 0.25, FinishIn: time.Hour, HasFinish: true, AtRisk: true, OtherController: "tide"}
	sampleSample = ccc.Sample{
		At: 1, RTT: 3, MinRTT: 2, Delivered: 4, Segment: 5, InFlight: 6, Lost: true, Marked: true, TimedOut: true, Drained: true,
		HasOneWay: true, OneWay: -7, PeerClock: 8, Echoed: 9,
	}
	sampleGroupedFlow = Flow{
		GroupMembers: 2, SendCoupling: "ebpf", ReceiveCoupling: "rwnd", GroupScope: "daemon", Size: 3, Weight: 0.25, Finish: time.UnixMilli(2e12), AtRisk: true,
	}
)

// stoppedClock stops the system's clock for this package's tests, so that a countdown
// comes back from the wire exactly as it went.
func stoppedClock() *terms.Clock {
	terms.System.SinceBoot = func() time.Duration { return time.Hour }
	return terms.System
}

func sampleGroupFrames() []*wire.Frame {
	return []*wire.Frame{
		{Body: &wire.Frame_Join{Join: encodeMembership(7, sampleMembership)}},
		{Body: &wire.Frame_Attach{Attach: &wire.Attach{Membership: encodeMembership(7, sampleMembership)}}},
		{Body: &wire.Frame_Amend{Amend: &wire.Amend{Seat: 7, Terms: encodeTerms(sampleTerms)}}},
		encodeStatus(sampleStatus),
		{Body: &wire.Frame_Progress{Progress: &wire.Progress{Samples: []*wire.Sample{encodeSample(7, sampleSample)}, Left: []uint64{8}}}},
		windowsFrame(map[uint64]int64{7: 1000}),
		{Body: &wire.Frame_Opened{Opened: encodeFlow(7, sampleGroupedFlow)}},
		{Body: &wire.Frame_Change{Change: encodeChange(7, Change{Size: 5})}},
	}
}

func TestTheFramesOfGroupsAreStillRead(t *testing.T) {
	var written []byte
	for _, frame := range sampleGroupFrames() {
		written = append(written, must(packFrame(frame, maxRequest))...)
	}
	for _, data := range [][]byte{must(os.ReadFile("testdata/v1-groups.frames")), written} {
		r := bytes.NewReader(data)
		next := func() *wire.Frame { return must(nextFrame(r)) }
		same(t, must(decodeMembership(next().GetJoin())), sampleMembership)
		same(t, must(decodeMembership(next().GetAttach().GetMembership())), sampleMembership)
		same(t, decodeTerms(next().GetAmend().GetTerms()), sampleTerms)
		same(t, decodeStatus(next().GetSeat()), sampleStatus)
		progress := next().GetProgress()
		same(t, decodeSample(progress.GetSamples()[0], 0, time.Hour), sampleSample)
		same(t, []uint64{progress.GetSamples()[0].GetSeat(), progress.GetLeft()[0]}, []uint64{7, 8})
		same(t, next().GetWindows().GetWindows(), map[uint64]int64{7: 1000})
		same(t, decodeFlow(next().GetOpened()), sampleGroupedFlow)
		same(t, decodeChange(next().GetChange()), Change{Size: 5})
	}
}

// checkSample takes one that was decoded for a time from a second to a minute.
func checkSample(t interface{ Errorf(string, ...any) }, s ccc.Sample) {
	if s.At < time.Second || s.At > time.Minute || min(s.RTT, s.MinRTT) < 0 || max(s.RTT, s.MinRTT) > maxRTT ||
		s.Segment < 1 || s.Segment > maxSegment || min(s.Delivered, s.InFlight) < 0 || max(s.Delivered, s.InFlight) > maxWindow ||
		(s.Marked || s.TimedOut) && !s.Lost || s.OneWay.Abs() > maxClockSpan {
		t.Errorf("a controller would get %+v", s)
	}
}

func TestAnySampleIsMadeSane(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		checkSample(t, decodeSample(encodeSample(1, rapid.Make[ccc.Sample]().Draw(t, "sample")), time.Second, time.Minute))
	})
}
