package selection

import (
	"context"
	"errors"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/transports"
)

func now(addresses ...string) dnsReply { return dnsReply{addresses: addresses} }

func TestRace(t *testing.T) {
	for _, test := range []struct {
		name    string
		intent  Intent
		aaaa, a dnsReply
		replies map[string]reply
		want    string
	}{
		{
			name: "a working IPv6 is all that is tried",
			aaaa: now(v6a), a: now(v4a), replies: map[string]reply{"TCP " + v6a: {after: 40 * ms}},
			want: "TCP 2001:db8::a @0s won",
		},
		{
			name: "families alternate, 250 ms apart",
			aaaa: now(v6a, v6b, v6c), a: now(v4a, v4b), replies: map[string]reply{"TCP " + v4b: {after: 40 * ms}},
			want: "TCP 2001:db8::a @0s abandoned, TCP 192.0.2.1 @250ms abandoned, TCP 2001:db8::b @500ms abandoned, TCP 192.0.2.2 @750ms won",
		},
		{
			name: "a failure starts the next attempt at once",
			aaaa: now(v6a, v6b), a: now(v4a), replies: map[string]reply{"TCP " + v4a: {after: 10 * ms, err: errRefused}, "TCP " + v6b: {after: ms}},
			want: "TCP 2001:db8::a @0s abandoned, TCP 192.0.2.1 @250ms failed, TCP 2001:db8::b @260ms won",
		},
		{
			name: "a path of 900 ms wins when it is the only one that works",
			aaaa: now(v6a, v6b), a: now(v4a), replies: map[string]reply{"TCP " + v6a: {after: 900 * ms}, "TCP " + v4a: {after: ms, err: errRefused}},
			want: "TCP 2001:db8::a @0s won, TCP 192.0.2.1 @250ms failed, TCP 2001:db8::b @251ms abandoned",
		},
		{
			name: "a stalled AAAA answer delays a good A answer by 50 ms",
			aaaa: dnsReply{after: never}, a: dnsReply{5 * ms, []string{v4a}}, replies: map[string]reply{"TCP " + v4a: {after: ms}},
			want: "TCP 192.0.2.1 @55ms won",
		},
		{
			name: "an AAAA answer within the delay goes first",
			aaaa: dnsReply{30 * ms, []string{v6a}}, a: now(v4a), replies: map[string]reply{"TCP " + v6a: {after: ms}},
			want: "TCP 2001:db8::a @30ms won",
		},
		{
			name: "an empty AAAA answer ends the delay",
			aaaa: dnsReply{after: 7 * ms}, a: now(v4a), replies: map[string]reply{"TCP " + v4a: {after: ms}},
			want: "TCP 192.0.2.1 @7ms won",
		},
		{
			name: "a late answer joins the race",
			aaaa: dnsReply{100 * ms, []string{v6a}}, a: now(v4a, v4b), replies: map[string]reply{"TCP " + v6a: {after: ms}},
			want: "TCP 192.0.2.1 @50ms abandoned, TCP 2001:db8::a @300ms won",
		},
		{
			name: "it waits for the other answer when all so far have failed",
			aaaa: now(v6a), a: dnsReply{time.Second, []string{v4a}}, replies: map[string]reply{"TCP " + v6a: {err: errRefused}, "TCP " + v4a: {}},
			want: "TCP 2001:db8::a @0s failed, TCP 192.0.2.1 @1s won",
		},
		{
			name: "of simultaneous winners one is returned, and the other closed",
			aaaa: now(v6a), a: now(v4a), replies: map[string]reply{"TCP " + v6a: {after: 300 * ms}, "TCP " + v4a: {after: 50*ms + 1, stubborn: true}},
			want: "TCP 2001:db8::a @0s won, TCP 192.0.2.1 @250ms abandoned",
		},
		{
			name: "TCP is third behind a blocked MPTCP, however many addresses there are", intent: preferringMultipath("profile=bulk"),
			aaaa: now(v6a, v6b, v6c), a: now(v4a, v4b), replies: map[string]reply{"TCP " + v6a: {after: ms}},
			want: "MPTCP 2001:db8::a @0s abandoned, MPTCP 192.0.2.1 @250ms abandoned, TCP 2001:db8::a @500ms won",
		},
		{
			name: "transports go in the intent's order", intent: over(transports.TCP, transports.MPTCP),
			a: now(v4a), replies: map[string]reply{"MPTCP " + v4a: {after: ms}},
			want: "TCP 192.0.2.1 @0s abandoned, MPTCP 192.0.2.1 @250ms won",
		},
		{
			name: "UDP does not win just for having no handshake", intent: over(transports.TCP, transports.UDP),
			aaaa: now(v6a), a: now(v4a), replies: map[string]reply{"TCP " + v6a: {after: 900 * ms}, "TCP " + v4a: {err: errRefused}},
			want: "TCP 2001:db8::a @0s won, TCP 192.0.2.1 @250ms failed",
		},
		{
			name: "UDP follows a silent TCP in the end", intent: over(transports.TCP, transports.UDP),
			a:    now(v4a),
			want: "TCP 192.0.2.1 @0s abandoned, UDP 192.0.2.1 @3s won",
		},
		{
			name: "a required IP version is not kept waiting by the other", intent: asking("ip_version=4"),
			aaaa: dnsReply{after: never}, a: now(v4a, v4a), replies: map[string]reply{"TCP " + v4a: {err: errRefused}},
			want: "TCP 192.0.2.1 @0s failed",
		},
		{
			name: "policy sets the attempt delay", intent: asking("__he_delay=70"),
			aaaa: now(v6a), a: now(v4a), replies: map[string]reply{"TCP " + v4a: {}},
			want: "TCP 2001:db8::a @0s abandoned, TCP 192.0.2.1 @70ms won",
		},
		{
			name: "a fallback does not meet required multipath", intent: asking("multipath=true"),
			a: now(v4a), replies: map[string]reply{"MPTCP " + v4a: {fallBack: true}, "TCP " + v4a: {}},
			want: "MPTCP 192.0.2.1 @0s failed",
		},
	} {
		t.Run(test.name, func(t *testing.T) {
			inWorld(t, nil, func(_ *testing.T, w *world) {
				w.aaaa, w.a, w.replies = test.aaaa, test.a, test.replies
				w.expect(test.intent, test.want)
			})
		})
	}
}

func TestDeadIPv6IsPaidForOnceAndRetriedLater(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.aaaa, w.a = now(v6a, v6b), dnsReply{2 * ms, []string{v4a}}
		w.replies["TCP "+v4a] = reply{after: 40 * ms}
		w.expect(Intent{}, "TCP 2001:db8::a @0s abandoned, TCP 192.0.2.1 @250ms won")
		w.expect(Intent{}, "TCP 192.0.2.1 @2ms won")
		if failures := w.path(transports.TCP, v6a).Failures; failures != 0 {
			t.Errorf("the cancelled loser has %d failures", failures)
		}

		time.Sleep(time.Minute) // a retry costs two known round trips
		w.expect(Intent{}, "TCP 2001:db8::a @0s abandoned, TCP 192.0.2.1 @80ms won")
		time.Sleep(time.Minute)
		w.expect(Intent{}, "TCP 192.0.2.1 @2ms won")

		w.replies["TCP "+v6a] = reply{after: 40 * ms}
		time.Sleep(time.Minute)
		w.expect(Intent{}, "TCP 2001:db8::a @0s won")
		w.expect(Intent{}, "TCP 2001:db8::a @0s won")
	})
}

func TestASlowAnswerIsNotHeldUpByASuspectPath(t *testing.T) {
	inWorld(t, nil, func(_ *testing.T, w *world) {
		w.aaaa, w.a = now(v6a), dnsReply{70 * ms, []string{v4a}}
		w.replies["TCP "+v4a] = reply{after: 40 * ms}
		w.expect(Intent{}, "TCP 2001:db8::a @0s abandoned, TCP 192.0.2.1 @250ms won")
		w.expect(Intent{}, "TCP 2001:db8::a @50ms abandoned, TCP 192.0.2.1 @70ms won")
	})
}

func TestOutcomesCountOnlyForTheirOwnPath(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.a = now(v4a, v4b)
		w.replies["MPTCP "+v4a] = reply{after: 300 * ms, fallBack: true}
		w.expect(preferringMultipath("profile=bulk"), "MPTCP 192.0.2.1 @0s won, MPTCP 192.0.2.2 @250ms abandoned")
		if got := w.path(transports.TCP, v4a); got.Successes != 1 || got.RTT != 300*ms || got.Setup != 300*ms {
			t.Errorf("TCP, which the winner fell back to: %+v", got)
		}
		if got := w.path(transports.MPTCP, v4a); got.Successes+got.Failures != 0 || got.Standing(time.Now()) != cib.Suspect {
			t.Errorf("MPTCP, which the peer lacks: %+v", got)
		}
		for _, got := range []cib.Path{w.path(transports.MPTCP, v4b), w.path(transports.TCP, v4b)} {
			if !got.Updated.IsZero() {
				t.Errorf("something was recorded: %+v", got)
			}
		}
	})
}

func TestRememberedSuccessKeepsTheTCPFallback(t *testing.T) {
	inWorld(t, nil, func(_ *testing.T, w *world) {
		bulk := preferringMultipath("profile=bulk")
		w.a, w.replies["MPTCP "+v4a], w.replies["TCP "+v4a] = now(v4a), reply{after: 20 * ms}, reply{after: 20 * ms}
		for range 20 {
			w.expect(bulk, "MPTCP 192.0.2.1 @0s won")
		}
		delete(w.replies, "MPTCP "+v4a)
		w.expect(bulk, "MPTCP 192.0.2.1 @0s abandoned, TCP 192.0.2.1 @40ms won")
		w.expect(bulk, "TCP 192.0.2.1 @0s won")
	})
}

func TestASuspectPathIsStillTried(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.a, w.replies["TCP "+v4a] = now(v4a), reply{err: errRefused}
		w.expect(Intent{}, "TCP 192.0.2.1 @0s failed")
		if got := w.path(transports.TCP, v4a); got.Failures != 1 {
			t.Errorf("after a refusal: %+v", got)
		}
		w.replies["TCP "+v4a] = reply{}
		w.expect(Intent{}, "TCP 192.0.2.1 @0s won")
	})
}

func TestLocalTroubleIsNotHeldAgainstAPath(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.a = now(v4a)
		for _, cause := range []error{syscall.EMFILE, &transports.SettingError{Setting: "x", Err: syscall.EPERM}} {
			w.replies["TCP "+v4a] = reply{err: cause}
			w.expect(Intent{}, "TCP 192.0.2.1 @0s failed")
		}
		delete(w.replies, "TCP "+v4a)
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		if _, err := w.Dial(ctx, "host.test:443", Intent{}); !errors.Is(err, context.Canceled) {
			t.Errorf("a cancelled dial gave %v", err)
		}
		if got := w.path(transports.TCP, v4a); !got.Updated.IsZero() {
			t.Errorf("something was recorded: %+v", got)
		}
	})
}

func TestInterfacesRace(t *testing.T) {
	inWorld(t, nil, func(_ *testing.T, w *world) {
		w.interfaces = append(w.interfaces, routeVia("wlan0", cib.WiFi, cib.Alternative), routeVia("eth1", cib.Wired, cib.Bypass))
		w.a, w.replies["TCP "+v4a+" eth1"] = now(v4a), reply{}
		w.expect(Intent{}, "TCP 192.0.2.1 @0s abandoned, TCP 192.0.2.1 wlan0 @250ms abandoned")
		w.expect(asking("interface=eth1"), "TCP 192.0.2.1 eth1 @0s won")
		w.expect(asking("allow_bypass=true"), "TCP 192.0.2.1 eth1 @0s won")

		time.Sleep(2 * time.Hour)
		w.replies["TCP "+v4a+" wlan0"] = reply{}
		w.expect(Intent{}, "TCP 192.0.2.1 @0s abandoned, TCP 192.0.2.1 wlan0 @250ms won")
		w.expect(Intent{}, "TCP 192.0.2.1 wlan0 @0s won")
	})
}

func TestTheErrorListsEveryAttempt(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.aaaa, w.a = now(v6a), now(v4a, v4b)
		w.replies = map[string]reply{"TCP " + v6a: {err: syscall.ENETUNREACH}, "TCP " + v4a: {err: errRefused}}
		_, err := w.dial(Intent{})
		for _, want := range []string{
			"dial host.test:443: context deadline exceeded", "TCP to [2001:db8::a]:443 via eth0: " + syscall.ENETUNREACH.Error(),
			"TCP to 192.0.2.1:443 via eth0: refused", "TCP to 192.0.2.2:443 via eth0: no answer in 10s",
		} {
			if !strings.Contains(err.Error(), want) {
				t.Errorf("%q lacks %q", err, want)
			}
		}
		if !errors.Is(err, syscall.ENETUNREACH) || !errors.Is(err, errRefused) || !errors.Is(err, context.DeadlineExceeded) || !isTimeout(err) {
			t.Errorf("%v hides a cause", err)
		}

		w.aaaa, w.a = dnsReply{}, dnsReply{}
		_, err = w.dial(Intent{})
		if dns, ok := errors.AsType[*net.DNSError](err); !ok || !dns.IsNotFound || isTimeout(err) {
			t.Errorf("an unknown name gave %v", err)
		}
	})
}
