package policy

import (
	"io/fs"
	"slices"
	"testing"
)

func TestBuiltinTransports(t *testing.T) {
	rules := folder{}.load(t, true)
	for intent, want := range map[string]string{
		"":                                "TCP",
		"profile=default":                 "TCP",
		"profile=scavenger":               "TCP",
		"low_latency=true":                "TCP",
		"low_latency=true security=false": "TCP",
		"low_latency=true security=true":  "MPTCP, TCP",
		"low_latency=true multipath~true": "MPTCP, TCP",
		"low_latency=true security=true reliability~false":   "UDP, QUIC, MPTCP, TCP",
		"low_latency=true security=true multistreaming~true": "QUIC, SCTP, SCTP/UDP, MPTCP, TCP",
		"low_latency=true security=true multipath~false":     "TCP, MPTCP",
		"reliability=true":                           "TCP",
		"transport=reliable":                         "TCP",
		"multipath~true":                             "MPTCP, TCP",
		"multipath=true":                             "MPTCP",
		"multipath~false":                            "TCP",
		"profile=bulk":                               "TCP",
		"profile=bulk security=true":                 "MPTCP, TCP",
		"profile=bulk multipath~true":                "MPTCP, TCP",
		"profile=bulk security=true multipath~false": "TCP, MPTCP",
		"profile=bulk security=true multipath=false": "TCP",
		"role=listen":                                "MPTCP, SCTP, SCTP/UDP, TCP",
		"role=listen low_latency=true":               "MPTCP, SCTP, SCTP/UDP, TCP",
		"role=listen multipath~false":                "SCTP, SCTP/UDP, TCP, MPTCP",
		"role=listen reliability=false":              "UDP",
		"role=listen transport=tcp":                  "TCP",
		"reliability=false":                          "UDP",
		"reliability~false":                          "UDP, TCP",
		"transport=UDP":                              "UDP",
		"transport=SCTP profile=bulk":                "SCTP",
		"transport=TCP multipath~true":               "TCP",
		"transport=UDP reliability=true":             "",
	} {
		if got := decide(t, rules, intent).show(keyTransport); got != want {
			t.Errorf("%s: got %s, want %s", intent, got, want)
		}
	}
}

func TestAProfileLosesMPTCPWithTLS(t *testing.T) {
	rules := folder{"clear.policy": `{"properties": {"security": {"value": false, "precedence": 2}}}`}.load(t, true)
	for _, intent := range []string{"profile=bulk security~true", "low_latency=true security~true"} {
		if got := decide(t, rules, intent).show(keyTransport); got != "TCP" {
			t.Errorf("%s: got %s, want TCP", intent, got)
		}
	}
}

func TestBuiltinProfiles(t *testing.T) {
	rules := folder{}.load(t, true)
	for intent, want := range map[string]string{
		"":                                   "- - -",
		"profile=scavenger":                  "tide 1 -",
		"profile=scavenger controller=other": "other 1 -",
		"profile=bulk multipath=false":       "- 10 -",
		"low_latency=true transport=TCP":     "- 34 1",
		"low_latency=true transport=MPTCP":   "- 34 1",
		"low_latency=true transport=UDP":     "- 34 -",
	} {
		if got := decide(t, rules, intent).show("controller", "dscp_value", "so/ipproto_tcp/tcp_nodelay"); got != want {
			t.Errorf("%s: got %s, want %s", intent, got, want)
		}
	}
}

func TestLowLatencyPrefersFastWiredPaths(t *testing.T) {
	rules := folder{"wlan.cib": `{"root": true, "properties": {"interface": {"value": "wlan0"},
		"rtt": {"value": 80}, "is_wired_interface": {"value": false}}}`}.load(t, true)
	wired := decide(t, rules, "low_latency=true").Candidates[0].Properties.Score()
	wireless := decide(t, rules, "low_latency=true interface=wlan0").Candidates[0].Properties.Score()
	if wired.Compare(wireless) <= 0 {
		t.Errorf("wired scores %v, wireless %v", wired, wireless)
	}
}

func TestOverridingBuiltin(t *testing.T) {
	const body = `"match": {"profile": {"value": "scavenger"}}, "properties": {"dscp_value": {"value": 8}}}`
	for name, c := range map[string]struct {
		files folder
		want  string
	}{
		"by uid":     {folder{"mine.profile": `{"uid": "Scavenger", ` + body}, "- 8"},
		"by name":    {folder{"scavenger.profile": `{` + body}, "- 8"},
		"by profile": {folder{"mine.profile": `{` + body}, "tide 8"},
		"by policy":  {folder{"mine.policy": `{` + body}, "tide 8"},
	} {
		rules := c.files.load(t, true)
		if got := decide(t, rules, "profile=scavenger").show("controller", "dscp_value"); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
		if kept := slices.Contains(rules.Files(), "builtin:scavenger.profile"); kept != (c.want != "- 8") {
			t.Errorf("%s: files are %q", name, rules.Files())
		}
	}
}

func TestBuiltinFilesAreOrdinary(t *testing.T) {
	entries, err := fs.ReadDir(Builtin(), ".")
	check(t, err)
	for _, entry := range entries {
		data, err := fs.ReadFile(Builtin(), entry.Name())
		check(t, err)
		check(t, faultOf(entry.Name(), data))
		wantText(t, string(data), `"description"`)
	}
	if rules := (folder{}).load(t, true); len(rules.Warnings()) > 0 || len(rules.Files()) != len(entries) {
		t.Errorf("warnings %q, files %q", rules.Warnings(), rules.Files())
	}
}
