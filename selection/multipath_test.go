package selection

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/terms"
	"github.com/neat-go/neat/transports"
)

const (
	firstPath  = "MPTCP " + v4a
	secondPath = "MPTCP " + v4a + " eth1"
)

func withTwoPaths(w *world, second cib.Medium, answer reply) {
	w.a = now(v4a)
	w.interfaces = append(w.interfaces, routeVia("eth1", second, cib.Alternative))
	w.replies[firstPath], w.replies[secondPath], w.replies["TCP "+v4a] = answer, answer, reply{after: answer.after}
}

// preferringMultipath returns an intent that races MPTCP ahead of TCP, without TLS.
func preferringMultipath(profile string) Intent {
	return asking(profile, `multipath={"value": true, "precedence": 1}`)
}

func TestSchedulerOfEachIntent(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.a = now(v4a)
		for intent, want := range map[string]string{
			"":                                   "TCP/",
			"profile=bulk":                       "TCP/",
			"profile=low-latency":                "TCP/",
			"profile=bulk security=true":         "MPTCP/ TCP/",
			"profile=low-latency security=true":  "MPTCP/sttf TCP/",
			"profile=low-latency multipath=true": "MPTCP/sttf",
			"profile=low-latency mptcp_scheduler=kernel": "MPTCP/kernel",
			"mptcp_scheduler=blest":                      "MPTCP/blest",
			"mptcp_scheduler=lowest-rtt":                 "MPTCP/lowest-rtt",
			"mptcp_scheduler=sttf transport=TCP":         "",
			"mptcp_scheduler=quickest":                   "",
			"profile=bulk security=true subflow=off":     "TCP/",
			"subflow=spare":                              "",
		} {
			explanation, err := w.Explain(t.Context(), "host.test:443", asking(strings.Fields(intent)...))
			var got []string
			for _, c := range explanation.Candidates {
				got = append(got, string(c.Transport)+"/"+terms.Text(c.Properties, KeyScheduler))
			}
			if err != nil || strings.Join(got, " ") != want || want == "" && len(explanation.Dropped) == 0 {
				t.Errorf("%q: got %q, %v; want %q", intent, got, err, want)
			}
		}
	})
}

func TestPeerWithoutMultipathIsRemembered(t *testing.T) {
	for _, profile := range []string{"profile=bulk", "profile=low-latency"} {
		inWorld(t, nil, func(_ *testing.T, w *world) {
			withTwoPaths(w, cib.Wired, reply{after: 10 * ms, fallBack: true})
			w.expect(preferringMultipath(profile), firstPath+" @0s won")
			w.expect(preferringMultipath(profile), "TCP "+v4a+" @0s won")
			time.Sleep(2 * time.Minute)
			w.replies[firstPath] = reply{after: 10 * ms}
			w.expect(preferringMultipath(profile), firstPath+" @0s won")
			w.expect(preferringMultipath(profile), firstPath+" @0s won")
		})
	}
}

func TestRecordOfTCPDoesNotDisplaceMultipath(t *testing.T) {
	for _, rtt := range []time.Duration{10 * ms, 80 * ms} {
		inWorld(t, nil, func(_ *testing.T, w *world) {
			w.a, w.replies[firstPath], w.replies["TCP "+v4a] = now(v4a), reply{after: rtt}, reply{after: rtt}
			for _, intent := range []Intent{over(transports.MPTCP), over(transports.TCP)} {
				w.expect(intent, string(intent.Transports[0])+" "+v4a+" @0s won")
				w.expect(preferringMultipath("profile=low-latency"), firstPath+" @0s won")
				time.Sleep(2 * time.Hour) // the records lapse
			}
		})
	}
}

func TestRequiredSchedulerRefusesFallback(t *testing.T) {
	inWorld(t, nil, func(_ *testing.T, w *world) {
		w.a, w.replies[firstPath] = now(v4a), reply{fallBack: true}
		w.expect(asking("mptcp_scheduler=sttf"), firstPath+" @0s failed")
	})
}

func (w *world) remember(route int, rtt time.Duration) {
	key := cib.PathKey{Network: w.interfaces[route].Network, Remote: netip.MustParseAddrPort(v4a + ":443"), Transport: cib.Transport(transports.MPTCP)}
	w.config.CIB.Record(key, cib.Succeeded, cib.Measurement{RTT: rtt}, time.Now())
}

func TestFirstPathIsTheShortest(t *testing.T) {
	for _, test := range []struct {
		profile       string
		first, second time.Duration
		want          string
	}{
		{"low-latency", 40 * ms, 10 * ms, secondPath},
		{"low-latency", 100 * ms, 10 * ms, secondPath},
		{"low-latency", 200 * ms, 100 * ms, secondPath},
		{"low-latency", 11 * ms, 10 * ms, firstPath},
		{"bulk", 40 * ms, 10 * ms, firstPath},
	} {
		inWorld(t, nil, func(_ *testing.T, w *world) {
			withTwoPaths(w, cib.Wired, reply{})
			w.remember(0, test.first)
			w.remember(1, test.second)
			w.expect(preferringMultipath("profile="+test.profile), test.want+" @0s won")
		})
	}
}

func TestMeteredBackupExample(t *testing.T) {
	text, err := os.ReadFile("../examples/policy/metered_backup.policy")
	if err != nil {
		t.Fatal(err)
	}
	inWorld(t, map[string]string{"metered_backup.policy": string(text)}, func(t *testing.T, w *world) {
		withTwoPaths(w, cib.Wired, reply{})
		w.interfaces[0].Interface.Medium = cib.Cellular
		w.remember(0, 10*ms)
		w.remember(1, 80*ms)
		explanation, err := w.Explain(t.Context(), "host.test:443", preferringMultipath("profile=low-latency"))
		var got []string
		for _, c := range explanation.Candidates {
			got = append(got, string(c.Transport)+" "+c.Interface+" "+terms.Text(c.Properties, KeySubflow))
		}
		if want := "MPTCP eth1 , TCP eth1 , MPTCP eth0 backup, TCP eth0 backup"; err != nil || strings.Join(got, ", ") != want {
			t.Errorf("got %q, %v; want %s", got, err, want)
		}
	})
}
