package pathmanager

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/neat-go/neat/transports/mptcp/internal/pm"
)

var farEnd = netip.MustParseAddrPort("203.0.113.1:80")

// crowded returns a host with 20 ways to the peer, and a connection on the first.
func crowded() (*view, *connection) {
	v := &view{rules: map[ruleKey]Rule{}}
	var routes []Route
	for i := range 20 {
		source := netip.AddrFrom4([4]byte{10, 0, byte(i), 2})
		iface := Interface{Index: i + 1, Name: fmt.Sprint("eth", i), Medium: "wired", Up: true, Addresses: []netip.Prefix{netip.PrefixFrom(source, 24)}}
		v.interfaces, routes = append(v.interfaces, iface), append(routes, Route{Interface: iface, Source: source})
	}
	v.host = fakeHost{routes: map[netip.Addr][]Route{farEnd.Addr(): routes}}
	c := newConnection(1)
	c.first = pm.Ends{Local: netip.AddrPortFrom(routes[0].Source, 5), Remote: farEnd}
	c.offer(0, farEnd)
	return v, c
}

func TestAConnectionHasEightPathsAtMost(t *testing.T) {
	v, c := crowded()
	if joins, further := v.planJoins(c), v.planAnnouncements(c); len(joins) != 8 || len(further) != 7 {
		t.Errorf("%d paths are dialled, and %d announced beside the first", len(joins), len(further))
	}
}

func TestSubflowsBeyondSixteenAreClosedTheDeadFirst(t *testing.T) {
	c := newConnection(1)
	for range 16 {
		c.add(pm.Subflow{Established: true}, time.Time{})
	}
	c.subflows[3].Timeouts = 1
	if s := c.surplus(); s != nil {
		t.Errorf("at the limit, %+v is closed", s)
	}
	newest := c.add(pm.Subflow{Established: true}, time.Time{})
	if c.surplus() != c.subflows[3] {
		t.Error("a dead subflow keeps out a new one")
	}
	if c.subflows[3].Timeouts = 0; c.surplus() != newest {
		t.Error("a new subflow ousts one that works")
	}
}

func TestPolicysAnswersAreKeptButBounded(t *testing.T) {
	v, c := crowded()
	asked := 0
	v.policy = func(Question) Rule { asked++; return Rule{} }
	for port := range uint16(maxRules + 10) {
		for range 2 {
			v.rule(c, v.interfaces[0], netip.AddrPortFrom(farEnd.Addr(), port))
		}
	}
	if asked != maxRules+10 || len(v.rules) > maxRules {
		t.Errorf("policy was asked %d times, and %d answers are kept", asked, len(v.rules))
	}
}

func TestAClaimsCallsAreBounded(t *testing.T) {
	claim := newController(new(Manager), newConnection(1)) // the connection does not know it, so the calls that pass end at once
	began, passed := time.Now(), 0
	for range 10_000 {
		if err := claim.SetBackup(farEnd, farEnd, true); !errors.Is(err, errTooFast) {
			passed++
		}
	}
	if most := callBurst + callRate*time.Since(began).Seconds(); passed < callBurst || float64(passed) > most {
		t.Errorf("%d calls passed, want from %d to %.0f", passed, callBurst, most)
	}
}

func TestSurveysRestAndSlowDown(t *testing.T) {
	began := time.Unix(1e9, 0)
	for _, c := range []struct {
		survey survey
		first  time.Duration
	}{
		{survey{began: began, wanted: true}, 400 * time.Millisecond},
		{survey{began: began}, 10 * time.Second},
		{survey{began: began, wanted: true, rested: began.Add(time.Minute)}, time.Minute + 1},
	} {
		if at := began.Add(c.first); c.survey.due(at.Add(-1)) || !c.survey.due(at) {
			t.Errorf("%+v is not first due after %v", c.survey, c.first)
		}
	}
}
