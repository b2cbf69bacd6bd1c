package api

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/testtool/wait"
)

func inAnHour() time.Time { return time.Now().Add(time.Hour).Truncate(time.Millisecond) }

func TestTheOutlookFollowsTheBusierDirectionAndNewTerms(t *testing.T) {
	t.Parallel()
	onEachDatapath(t, func(t *testing.T, datapath Option, sending ccc.Datapath) {
		t.Parallel()
		due := inAnHour()
		up, sink := plainPair(t, "127.0.0.1", datapath, WithDeadline(due), WithSize(1<<50))
		down, source := plainPair(t, "127.0.0.1", datapath, WithDeadline(due), WithSize(1<<50))
		bothBecome := func(what string, fits func(Outlook) bool) {
			wait.Until(t, what, func() bool {
				pour(t, up, sink, 64<<10)
				pour(t, source, down, 64<<10)
				upward, _ := up.Outlook()
				downward, _ := down.Outlook()
				return fits(upward) && fits(downward)
			})
		}
		if r := up.Report(); r.Profile != Scavenger || r.Controller != "deadline" || r.SendDatapath != sending || r.Group != "" || len(r.Unmet) > 0 {
			t.Errorf("%+v", r)
		}
		bothBecome("a petabyte is at risk", func(o Outlook) bool { return o.AtRisk && o.Finish.After(due) })

		due = due.Add(time.Hour)
		for _, flow := range []*Flow{up, down} {
			control := flow.engine().Control()
			check(t, flow.Update(WithDeadline(due), WithSize(flow.Stats().BytesDelivered+flow.Stats().BytesReceived+100<<20)))
			equal(t, "the control", flow.engine().Control(), control)
		}
		bothBecome("the risk is over", func(o Outlook) bool { return !o.AtRisk && !o.Finish.IsZero() && o.Finish.Before(due) })

		check(t, down.Close())
		if outlook, ok := down.Outlook(); !ok || !outlook.Deadline.Equal(due) || outlook.Finish.IsZero() {
			t.Errorf("after Close: %+v, %t", outlook, ok)
		}
	})
}

func TestADeadlineComesAndGoes(t *testing.T) {
	flow, peer := plainPair(t, "127.0.0.1", WithProfile(Scavenger))
	mentions(t, flow.Update(WithDeadline(inAnHour())), "needs the size")
	equal(t, "the controller", flow.Report().Controller, "tide")
	check(t, flow.Update(WithDeadline(inAnHour()), WithSize(1<<20)))
	equal(t, "the controller", flow.Report().Controller, "deadline")
	exchange(t, flow, peer)
	check(t, flow.Update(WithDeadline(time.Time{})))
	equal(t, "the controller", flow.Report().Controller, "tide")
	_, ok := flow.Outlook()
	equal(t, "there is an outlook", ok, false)
}

func TestAnOptionMadeInTimeStaysGood(t *testing.T) {
	// The option must be made before its deadline, so a busy machine needs a later one.
	var due time.Time
	var option Option
	for ahead := 300 * time.Millisecond; time.Now().After(due); ahead *= 2 {
		due = time.Now().Add(ahead)
		option = WithDeadline(due)
	}
	time.Sleep(time.Until(due))
	flow, peer := plainPair(t, "127.0.0.1", option, WithSize(1<<30))
	exchange(t, flow, peer)
	wait.Until(t, "it is late", func() bool { outlook, _ := flow.Outlook(); return outlook.AtRisk })
}

func TestWrongTermsFailTheDial(t *testing.T) {
	address, due, size := listenPlain(t, anyPort).Addr().String(), WithDeadline(inAnHour()), WithSize(1)
	for want, options := range map[string][]Option{
		"is in the past":          {WithDeadline(time.Now().Add(-time.Second)), size},
		"needs the size":          {due},
		`"ledbat" cannot keep`:    {due, size, WithController("ledbat")},
		`"none" cannot keep`:      {due, size, WithController("none")},
		"the profile is":          {due, size, WithProfile(LowLatency)},
		"needs a deadline":        {WithController("deadline"), size},
		"deadline does not work":  {due, size, WithTransports(UDP)},
		"priority 0 is no weight": {WithPriority(0)},
		"priority NaN":            {WithPriority(math.NaN())},
		"is negative":             {WithGroupSize(-1)},
		`"a\nb" cannot name`:      {WithGroup("a\nb")},
		"1 to 256 bytes":          {WithGroup(strings.Repeat("g", 257))},
	} {
		mentions(t, dialError(t, address, options...), want)
	}
}

func TestADeadlineThatPolicyPrefersNeverFailsADial(t *testing.T) {
	flow, _ := plainPair(t, "127.0.0.1", rule(t, `"deadline": {"value": 4102444800, "precedence": 1}`))
	mentions(t, flow.Report().Unmet, "deadline: a deadline needs the size")
}

func TestAForegroundProfileTakesTheDeadlineAway(t *testing.T) {
	for name, change := range map[string]func(*Flow) error{
		"SetProfile": func(f *Flow) error { return f.SetProfile(Default) },
		"Update":     func(f *Flow) error { return f.Update(WithProfile(Default)) },
		"Bulk":       func(f *Flow) error { return f.SetProfile(Bulk) },
	} {
		flow, peer := plainPair(t, "127.0.0.1", WithDeadline(inAnHour()), WithSize(1<<30))
		check(t, flow.SetProfile(Scavenger))
		equal(t, "a scavenger's controller", flow.Report().Controller, "deadline")
		check(t, change(flow))
		_, timed := flow.Outlook()
		if r := flow.Report(); timed || r.Profile == Scavenger || r.Controller != "none" || len(r.Unmet) > 0 {
			t.Errorf("after %s: %+v", name, r)
		}
		exchange(t, flow, peer)
	}
}
