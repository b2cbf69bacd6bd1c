package scenario

import (
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func TestAnErrorIsRelativeToTheMembersOwnShare(t *testing.T) {
	got := priorities{9, 1}.worstError([]progress{steps(89), steps(11)}, 0, time.Second)
	if got < 9.99 || got > 10.01 {
		t.Errorf("error %v%%, want 10%%", got)
	}
}

func TestSharesSettleOnlyIfTheyStay(t *testing.T) {
	const rtt = 100 * ms
	for want, minor := range map[string][]int64{
		"0.0 RTTs":       repeated(10, 9),
		"10.0 RTTs":      slices.Concat(repeated(99, 1), repeated(10, 8)),
		"40.0 RTTs":      slices.Concat(repeated(10, 3), repeated(99, 1), repeated(10, 5)),
		"over 60.0 RTTs": repeated(11, 9),
	} {
		got := priorities{3, 1}.settles([]progress{steps(repeated(30, 9)...), steps(minor...)}, 3, 0, 9*time.Second, rtt)
		if got.String() != want {
			t.Errorf("%v: settled after %v, want %s", minor, got, want)
		}
	}
}

func TestPunctualityCountsLateAndEarlyRuns(t *testing.T) {
	var r Result
	for _, finish := range []float64{74, 75, 100, 105, 106} {
		r.add(Figure{Name: "beside-cubic-long, a run", Value: Quantity{Number: finish, Unit: Percent}}.between(earliestFinish, latestFinish))
	}
	r.add(Figure{Name: "group", Value: Quantity{Number: 200, Unit: Percent}})
	r.addPunctuality()
	want := []string{"74.0 % missed", "75.0 % met", "100.0 % met", "105.0 % met", "106.0 % missed", "200.0 % ", "60.0 % missed", "1 runs missed", "1 runs missed"}
	if got := verdicts(r); !slices.Equal(got, want) {
		t.Errorf("%q, want %q", got, want)
	}
}

func TestOnOffCountsTheSameRivalsInBothTrials(t *testing.T) {
	const s = time.Second
	got := outcome{End: 11 * s, Records: []record{{Done: 4 * s}, {Dialled: s, Done: 2 * s}, {Dialled: 5 * s, Done: 7 * s}, {Dialled: 8 * s}}}
	base := outcome{End: 11 * s, Records: []record{{}, {Dialled: s, Done: 4 * s}, {Dialled: 6 * s, Done: 9 * s}, {Dialled: 10 * s}}}
	var r Result
	for _, f := range onOffFigures(got, base, 10*s) {
		r.add(f)
	}
	if want := []string{"0.50 times met", "1 flows ", "40.0 % met", "over 110.0 % missed"}; !slices.Equal(verdicts(r), want) {
		t.Errorf("%q, want %q", verdicts(r), want)
	}
}

func TestUploadsAndDownloadsShareTheirBaselines(t *testing.T) {
	baseline := func(d Datapath, ps priorities) trial {
		return plainScript(bench{link: shortLink, subject: subject{Datapath: d}}.scripted(time.Second, ps.members()...))
	}
	if down, up := baseline(Rwnd, priorities{1, 1}), baseline(EBPF, priorities{3, 1}); down.hasSubject() || !reflect.DeepEqual(down, up) {
		t.Errorf("%+v and %+v should be one plain trial", down.Script, up.Script)
	}
}

func TestFlowsKeepToTheirScript(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	const size, gap = 20_000, 300 * ms
	var runs sync.WaitGroup
	defer runs.Wait()
	for _, d := range []Datapath{Rwnd, Pacing} {
		runs.Go(func() {
			b := bench{o: Options{Peer: "cubic"}, link: netem.Link{Rate: 8 * netem.Mbps, RTT: 20 * ms, Buffer: 50 * ms}, subject: subject{Datapath: d}}
			tr := b.scripted(time.Minute,
				scriptFlow{Rival: true, Size: size},
				scriptFlow{Rival: true, Size: size, Follows: true, Start: gap},
				scriptFlow{Size: size, Pauses: []pause{{To: 4 * gap}}, Intent: intent{terms: terms{Deadline: time.Hour}}},
				scriptFlow{Reset: 5 * gap, Intent: intent{Grouped: true, Changes: []change{{gap, terms{Priority: 2}}}}},
			)
			tr.Script.Expected = time.Second
			got, err := tr.isolated(t.Context())
			if err != nil {
				t.Errorf("%s: %v", d, err)
				return
			}
			first, second, paused := got.Records[0], got.Records[1], got.Records[2]
			if first.Done == 0 || second.Dialled < first.Done+gap || paused.Done < 4*gap || got.End >= time.Minute {
				t.Errorf("%s: ended at %v with %+v", d, got.End, got.Records)
			}
			if bytes := slices.Max(got.Flows[2]); bytes != size || slices.Max(got.Flows[3]) == 0 {
				t.Errorf("%s: %d bytes of %d came, and %d of the endless flow", d, bytes, size, slices.Max(got.Flows[3]))
			}
		})
	}
}
