package scenario

import (
	"os"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

func burstsTaking(d time.Duration) (o mptcpOutcome) {
	for range burstWarmUps + len(burstSegments)*(burstLeadIns+1) {
		o.Bursts = append(o.Bursts, burst{Arrived: d})
	}
	return o
}

func TestBurstTargetsFollowTheBaselines(t *testing.T) {
	c := comparison{api.STTF: burstsTaking(9 * ms), api.KernelScheduler: burstsTaking(16 * ms), bestPathTCP: burstsTaking(8 * ms)}
	figures := mptcpTrial{Links: pairOf(0, 100, 10), Repeats: 1}.burstFigures(c)
	if small, large := *figures[1].Target, *figures[2].Target; small != (Target{AtMost, 9}) || large != (Target{Under, 8}) {
		t.Errorf("30 segments have the target %v, and 50 have %v", small, large)
	}
}

func TestBurstTargetsFollowTheBestSplit(t *testing.T) {
	c := comparison{api.STTF: burstsTaking(29 * ms), api.KernelScheduler: burstsTaking(60 * ms), bestPathTCP: burstsTaking(29 * ms)}
	trial := mptcpTrial{Links: pairOf(100*netem.Mbps, 10, 40), Repeats: 1}
	if got := *trial.burstFigures(c)[4].Target; got != (Target{AtMost, 27.02}) { // 163 and 37 segments take 24.56 ms
		t.Errorf("200 segments have the target %v", got)
	}
	trial.Links[1].RTT = 54 * ms // a split now gains less than 10%
	if got := *trial.burstFigures(c)[4].Target; got != (Target{Under, 29}) {
		t.Errorf("beside 54 ms, 200 segments have the target %v", got)
	}
}

func TestStreamFigures(t *testing.T) {
	o := mptcpOutcome{Changed: time.Second, Intact: true}
	for sent := time.Duration(0); sent < 3*time.Second; sent += streamPeriod {
		arrived := sent + 6*ms
		if sent >= o.Changed && sent < 2*time.Second && sent != 1500*ms { // one lucky burst is no return
			arrived = sent + 56*ms
		}
		o.Bursts = append(o.Bursts, burst{sent, arrived})
	}
	if got := (mptcpTrial{Links: pairOf(0, 10, 100)}).timeToFollow(o); got != seconds(time.Second) {
		t.Errorf("it followed after %v", got)
	}
	o.Bursts, o.Ended, o.Intact = o.Bursts[:50], 3*time.Second, false
	if got := o.longestPause(); !got.Over || got.Number < 2 {
		t.Errorf("a flow that never came back paused for %v", got)
	}
}

func TestMPTCPScenarioRuns(t *testing.T) {
	_, err := os.Stat("/proc/sys/net/mptcp/pm_type")
	labtest.Require(t)
	tier.Require(t, err)
	links := pairOf(8*netem.Mbps, 10, 40)
	r, err := Run(t.Context(), "mptcp", Options{Cases: []Case{swapCase}, Links: links[:], Duration: 4 * time.Second})
	if err != nil || len(r.Failures) > 0 || len(figure(t, r, "follows after").Others) != 2 {
		t.Errorf("%+v, %v", r, err)
	}
}
