package selection

import (
	"fmt"
	"strings"
	"testing"
)

const soon = "deadline=2000000000"

func TestDeadlineImpliesScavenger(t *testing.T) {
	const scavenger = "TCP eth0 scavenger/tide dscp 1"
	for name, test := range map[string]struct {
		files  map[string]string
		intent Intent
		want   string
	}{
		"asked for":       {nil, asking(soon), scavenger},
		"set by a rule":   {map[string]string{"a.policy": `{"priority": 99, "properties": {"deadline": {"value": 2e9}}}`}, Intent{}, scavenger},
		"another profile": {nil, asking(soon, "profile=low-latency"), "TCP eth0 low-latency/ dscp 34"},
		"a rule's profile": {
			map[string]string{"a.policy": `{"properties": {"profile": {"value": "default"}}}`}, asking(soon), "TCP eth0 default/ dscp 0",
		},
		"rules for scavengers hold": {
			map[string]string{"a.profile": `{"match": {"profile": {"value": "scavenger"}}, "properties": [[]]}`}, asking(soon),
			"dropped reliable to 192.0.2.1:443 via eth0: denied by a.profile:1",
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, test.files, func(t *testing.T, w *world) {
				w.a = now(v4a)
				if got := w.verdict(test.intent); got != test.want {
					t.Errorf("got %s, want %s", got, test.want)
				}
			})
		})
	}
}

func TestWrongTermsDropTheCandidate(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.a = now(v4a)
		for properties, want := range map[string]string{
			"deadline=06:00":                      "Unix seconds",
			"deadline=2000000000000":              "Unix seconds",
			"deadline=-1":                         "Unix seconds",
			"priority=0":                          "a positive number",
			"priority=high":                       "a positive number",
			"group=7":                             "one printable text",
			`group="a\u001b"`:                     "one printable text",
			"group=" + strings.Repeat("g", 257):   "at most 256 bytes",
			"group_size_bytes=1.5":                "whole number of bytes",
			"group_across_hosts=yes":              "true or false",
			soon + " flow_size_bytes=4GiB":        "whole number of bytes",
			`flow_size_bytes={"start":1,"end":9}`: "TCP eth0 default/",
			"group=é priority=0.5 group_size_bytes=0 group_across_hosts=true": "TCP eth0 default/",
		} {
			if got := w.verdict(asking(strings.Fields(properties)...)); !strings.Contains(got, want) {
				t.Errorf("%.40s: got %s, want %s", properties, got, want)
			}
		}
	})
}

func TestFiguresShareOnePlanEntry(t *testing.T) {
	files := map[string]string{"big.policy": `{"match": {"flow_size_bytes": {"value": {"start": 100, "end": "inf"}}}, "properties": {"dscp_value": {"value": 8}}}`}
	inWorld(t, files, func(t *testing.T, w *world) {
		w.a = now(v4a)
		w.verdict(Intent{})
		for i := range 200 {
			want := "TCP eth0 scavenger/tide dscp " + []string{"1", "8"}[i/100]
			if got := w.verdict(asking(fmt.Sprint("flow_size_bytes=", i), fmt.Sprint("deadline=", 2_000_000_000+i))); got != want {
				t.Fatalf("size %d: got %s, want %s", i, got, want)
			}
		}
		if len(w.plans) != 2 {
			t.Errorf("%d plans are kept, want the plain one and one more", len(w.plans))
		}
	})
}
