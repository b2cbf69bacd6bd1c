package rego

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/policy"
)

type folder map[string]string

func (f folder) sources(tb testing.TB) policy.Sources {
	sources := policy.Sources{Builtin: true, PolicyDir: tb.TempDir(), Overlay: map[string][]byte{}}
	for name, text := range f {
		sources.Overlay[name] = []byte(text)
	}
	return sources
}

func (f folder) load(tb testing.TB) *policy.Rules {
	tb.Helper()
	rules, err := policy.Load(f.sources(tb))
	check(tb, err)
	return rules
}

// oneScript is a folder with a single script, whose rules start on line 2.
func oneScript(rules string) folder { return folder{"a.rego": "package neat\n" + rules} }

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func wantText(tb testing.TB, got any, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if text := fmt.Sprint(got); !strings.Contains(text, part) {
			tb.Errorf("got %s\nwant it to contain %s", text, part)
		}
	}
}

func immutable(key policy.Key, value policy.Value) policy.Property {
	return policy.Property{Key: key, Value: value, Precedence: policy.Immutable, Origin: policy.Origin{Source: "given"}}
}

func properties(tb testing.TB, list ...policy.Property) policy.Properties {
	tb.Helper()
	ps, err := policy.NewProperties(list...)
	check(tb, err)
	return ps
}

// mondayMorning is in office hours only by its own zone.
var mondayMorning = time.Date(2026, 3, 2, 9, 30, 0, 0, time.FixedZone("east", 9*3600))

// dial is restic's request with two endpoints: eth0, and the metered wwan0.
func dial(tb testing.TB, rules *policy.Rules, intent ...policy.Property) policy.Review {
	tb.Helper()
	review := policy.Review{
		Request: properties(tb, intent...),
		Caller:  policy.Caller{UID: 1000, Executable: "/usr/bin/restic"},
		Now:     mondayMorning,
	}
	for _, name := range []string{"eth0", "wwan0"} {
		request := properties(tb, append([]policy.Property{
			immutable("role", policy.Text("dial")), immutable("domain_name", policy.Text("example.com")),
			immutable("remote_ip", policy.Text("192.0.2.1")), immutable("port", policy.Number(443)), immutable("ip_version", policy.Number(4)),
			immutable("interface", policy.Text(name)), immutable("local_ip", policy.Text("192.0.2.2")),
		}, intent...)...)
		facts := properties(tb,
			immutable("metered", policy.Bool(name == "wwan0")), immutable("mtu", policy.Number(1500)), immutable("route", policy.Text("preferred")),
			immutable("interface_type", policy.Text("unknown")), immutable("setup_time", policy.Number(12.5)),
			immutable("reliability", policy.Bool(true)), immutable("preserve_order", policy.Bool(true)),
			immutable("preserve_msg_boundaries", policy.Bool(false)), immutable("congestion_control", policy.Bool(true)),
			immutable("multistreaming", policy.Bool(false)), immutable("__cached", policy.Bool(true)))
		decision, err := rules.Decide(policy.Query{
			Requests: []policy.Properties{request},
			Facts:    func(string) policy.Properties { return facts },
		})
		check(tb, err)
		review.Decisions = append(review.Decisions, decision)
	}
	return review
}

// show writes the given keys of each candidate, and the reason of each drop.
func show(decisions []policy.Decision, keys ...policy.Key) string {
	var endpoints []string
	for _, d := range decisions {
		var entries []string
		for _, c := range d.Candidates {
			entry := "ok"
			for _, key := range keys {
				if p, ok := c.Properties.Get(key); ok {
					entry += fmt.Sprintf(" %s(%s)", p.Value, p.Origin)
				}
			}
			entries = append(entries, entry)
		}
		for _, drop := range d.Dropped {
			entries = append(entries, drop.Reason)
		}
		endpoints = append(endpoints, strings.Join(entries, ", "))
	}
	return strings.Join(endpoints, " | ")
}
