package ccc

import (
	"errors"
	"flag"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/internal/testtool/seeded"
)

func TestMain(m *testing.M) {
	seeded.Properties()
	_ = flag.Set("test.parallel", "8") // the tests in the lab mostly wait
	goleak.VerifyTestMain(m)
}

// A fakeSteering counts steps, on a socket that does not exist.
type fakeSteering struct {
	steps int
	seen  progress
	err   error
}

func (f *fakeSteering) sleep()                                {}
func (f *fakeSteering) close()                                {}
func (f *fakeSteering) finish() bool                          { return false }
func (f *fakeSteering) restore() error                        { return nil }
func (f *fakeSteering) directions() (send, receive Direction) { return Direction{}, Direction{} }

func (f *fakeSteering) step(time.Duration) (progress, error) {
	f.steps++
	return f.seen, f.err
}

type fakeFlow struct {
	*Control
	steering *fakeSteering
}

func startFake(s *scheduler, steering *fakeSteering) fakeFlow {
	c := newControl(s)
	c.steering = steering
	c.Wake()
	return fakeFlow{c, steering}
}

// stepsIn lets time pass, and returns how often the flow was stepped meanwhile.
func (f fakeFlow) stepsIn(d time.Duration) int {
	time.Sleep(d)
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	steps := f.steering.steps
	f.steering.steps = 0
	return steps
}

func TestEachFlowIsSteppedByItsOwnRTT(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduler()
		wants := map[time.Duration]int{time.Microsecond: 250, 40 * time.Millisecond: 100, 200 * time.Millisecond: 20, 5 * time.Second: 10}
		flows := make(map[time.Duration]fakeFlow)
		for rtt := range wants {
			flows[rtt] = startFake(s, &fakeSteering{seen: progress{rtt: rtt, active: true}})
			defer flows[rtt].Stop()
		}
		time.Sleep(time.Second - time.Nanosecond)
		for rtt, want := range wants {
			if got := flows[rtt].stepsIn(0); got != want {
				t.Errorf("RTT %v: %d steps in a second, want %d", rtt, got, want)
			}
		}
	})
}

func TestManyFlowsShareABudgetOfSteps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, flows := newScheduler(), make([]fakeFlow, 1000)
		for i := range flows {
			flows[i] = startFake(s, &fakeSteering{seen: progress{rtt: time.Millisecond, active: true}})
			defer flows[i].Stop()
		}
		time.Sleep(time.Second)
		for _, flow := range flows {
			flow.stepsIn(0)
		}
		time.Sleep(time.Second)
		for _, flow := range flows {
			if steps := flow.stepsIn(0); steps < 10 || steps > 12 {
				t.Fatalf("%d steps in a second, want about 11", steps)
			}
		}
	})
}

func TestAnIdleFlowCostsNoWakeUps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		flow := startFake(newScheduler(), &fakeSteering{seen: progress{rtt: 40 * time.Millisecond}})
		defer flow.Stop()
		flow.stepsIn(2 * idleAfter)
		if steps := flow.stepsIn(time.Hour); steps != 0 {
			t.Errorf("%d steps while idle", steps)
		}
		if flow.Wake(); flow.stepsIn(100*time.Millisecond) < 10 {
			t.Error("Wake did not resume control")
		}
		flow.Hold(true)
		flow.stepsIn(time.Hour)
		if flow.stepsIn(time.Second) == 0 {
			t.Error("a held flow was left alone")
		}
		flow.Hold(false)
		flow.stepsIn(2 * idleAfter)
		if steps := flow.stepsIn(time.Hour); steps != 0 {
			t.Errorf("%d steps after the hold", steps)
		}
	})
}

func TestControlEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, broken := newScheduler(), errors.New("broken")
		failing := startFake(s, &fakeSteering{seen: progress{active: true}, err: broken})
		stopped := startFake(s, &fakeSteering{seen: progress{active: true}})
		stopped.Stop()
		stopped.stepsIn(0)
		stopped.Wake()
		if steps := stopped.stepsIn(time.Second); steps != 0 {
			t.Errorf("%d steps after Stop", steps)
		}
		if steps, err := failing.stepsIn(time.Second), failing.Status().Err; steps != 1 || !errors.Is(err, broken) {
			t.Errorf("a failing socket got %d steps and reports %v", steps, err)
		}
	})
}
