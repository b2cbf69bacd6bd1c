package policy

import (
	"fmt"
	"sync"
	"syscall"
	"testing"
	"time"
)

func deny(match string) string { return `{"match": {` + match + `}, "properties": [[]]}` }

func TestDenyRules(t *testing.T) {
	for _, c := range []struct {
		match, intent string
		denied        bool
	}{
		{`"domain_name": {"value": "WWW.Example.com."}`, "", true},
		{`"domain_name": {"value": "www.example.com"}`, "domain_name=WWW.example.COM.", true},
		{`"domain_name": {"value": "*.example.com"}`, "domain_name=a.b.example.com", true},
		{`"domain_name": {"value": "*.example.com"}`, "domain_name=example.com", false},
		{`"domain_name": {"value": "*.example.com"}`, "domain_name=badexample.com", false},
		{`"domain_name": {"value": "*.example.com", "banned": ["www.example.com"]}`, "", false},
		{`"remote_ip": {"value": "2001:DB8:0::1"}`, "remote_ip=2001:db8::0001", true},
		{`"remote_ip": {"value": "::ffff:198.51.100.7"}`, "", true},
		{`"remote_ip": {"value": ["10.0.0.0/8", "198.51.100.9/24"]}`, "", true},
		{`"remote_ip": {"value": "fe80::/10"}`, "remote_ip=fe80::1%eth0", true},
		{`"remote_ip": {"value": "2001:db8::/32"}`, "", false},
		{`"remote_ip": {"banned": ["198.51.100.0/24"]}`, "", false},
		{`"remote_ip": {"banned": ["10.0.0.0/8"]}`, "", true},
		{`"transport": {"value": "tcp"}`, "", true},
		{`"port": {"value": {"start": 0, "end": 1023}}`, "", true},
		{`"port": {"value": "443"}`, "", false},
		{`"mtu": {"value": 1500}`, "mtu~9000", true},
		{`"absent": {"value": null}`, "", false},
	} {
		d := decide(t, folder{"no.policy": deny(c.match)}.load(t, true), c.intent)
		if c.denied != (len(d.Candidates) == 0) || len(d.Candidates)+len(d.Dropped) != 1 {
			t.Errorf("%s against %q: %+v", c.match, c.intent, d)
		} else if c.denied && d.Dropped[0].Reason != "denied by no.policy:1" {
			t.Errorf("reason %q", d.Dropped[0].Reason)
		}
	}
}

func TestConflictsAreExplained(t *testing.T) {
	rules := folder{"mark.policy": "{\"properties\": {\n\"dscp_value\": {\"value\": 8, \"precedence\": 2}}}"}.load(t, true)
	for intent, want := range map[string]Drop{
		"mtu=9000":     {Origin: Origin{"system", 0}, Reason: "mtu: 1500 (system) conflicts with 9000 (intent)"},
		"dscp_value=1": {Origin: Origin{"mark.policy", 2}, Reason: "dscp_value: 1 (intent) conflicts with 8 (mark.policy:2)"},
	} {
		d := decide(t, rules, intent)
		if len(d.Dropped) != 1 || d.Dropped[0].Origin != want.Origin || d.Dropped[0].Reason != want.Reason {
			t.Errorf("%s: %+v", intent, d.Dropped)
		}
	}
}

func TestFactsFromFiles(t *testing.T) {
	rules := folder{
		"wwan.cib": `{"uid": "modem", "root": true, "expire": -1, "properties": {"interface": {"value": "wwan0"},
			"transport": {"value": ["TCP", "UDP"]}, "metered": {"value": true}, "mtu": {"value": 1400}}}`,
		"under_modem.cib": `{"uid": "far", "link": true, "expire": -1, "match": [{"uid": {"value": "modem"}}],
			"properties": {"remote_ip": {"value": "203.0.113.1"}, "mtu": {"value": 1}, "note": {"value": "far"}}}`,
		"deeper.cib": `{"link": true, "expire": -1, "match": [{"uid": {"value": "far"}}], "properties": {"metered": {"value": false}, "rtt": {"value": 300}}}`,
		"sub/eth1.cib": `{"link": true, "expire": -1, "match": [{"uid": {"value": "eth1"}}],
			"properties": {"transport": {"value": "UDP"}, "note": {"value": "udp"}}}`,
		"tunnel.cib": `{"expire": -1, "match": [{"remote_ip": {"value": "10.0.0.0/8"}}], "properties": {"mtu": {"value": 1280}}}`,
		"plain.cib":  `{"expire": -1, "properties": {"domain_name": {"value": "Plain.example"}, "note": {"value": "plain"}}}`,
		"each.cib": `{"root": true, "expire": -1, "properties": [{"interface": {"value": "eth2"}}, [
			{"transport": {"value": "TCP"}, "mtu": {"value": 1}}, {"transport": {"value": "UDP"}, "mtu": {"value": 2}}]]}`,
	}.load(t, true)
	for intent, want := range map[string]string{
		"":                                      "1500 - - 20",
		"interface=wwan0":                       "1400 true - 20",
		"interface=wwan0 transport=MPTCP":       "1400 true - 20",
		"interface=wwan0 metered~false":         "1400 true - 20",
		"interface=wwan0 metered=false":         "",
		"interface=wwan0 remote_ip=203.0.113.1": "1400 true far 300",
		"interface=wwan0 remote_ip=10.1.1.1":    "1280 true - 20",
		"remote_ip=203.0.113.1":                 "1500 - - 20",
		"interface=eth1":                        "1500 - - 20",
		"interface=eth1 transport=UDP":          "1500 - udp 20",
		"domain_name=plain.example":             "1500 - plain 20",
		"interface=eth2 transport=UDP":          "2 - - 20",
		"interface=eth2 transport=TCP":          "1 - - 20",
	} {
		if got := decide(t, rules, intent).show("mtu", "metered", "note", "rtt"); got != want {
			t.Errorf("%s: got %s, want %s", intent, got, want)
		}
	}
}

func TestNodesExpire(t *testing.T) {
	now := time.Now()
	rules := folder{
		"a.cib": fmt.Sprintf(`{"root": true, "expire": %d, "properties": {"a": {"value": 1}}}`, now.Add(time.Hour).Unix()),
		"b.cib": `{"link": true, "match": [{"a": {}}], "properties": {"b": {"value": 1}}}`,
	}.load(t, true)
	var wg sync.WaitGroup
	for after, want := range map[time.Duration]string{0: "1 1", 11 * time.Minute: "1 -", 2 * time.Hour: "- -"} {
		q := query(t, "")
		q.Now = now.Add(after)
		wg.Go(func() {
			d, err := rules.Decide(q)
			if got := d.show("a", "b"); err != nil || got != want {
				t.Errorf("Decide after %v: got %s, %v, want %s", after, got, err, want)
			}
			candidates, err := rules.Evaluate([]Properties{{}}, q.Now)
			if err != nil || show(candidates[len(candidates)-1:], "a", "b") != want {
				t.Errorf("Evaluate after %v: got %s, %v, want %s", after, show(candidates, "a", "b"), err, want)
			}
		})
	}
	wg.Wait()
}

func TestPolicyChangesTransport(t *testing.T) {
	const toMPTCP = `{"match": {"transport": {"value": "TCP"}},
		"properties": {"transport": {"value": "MPTCP"}, "multipath": {"value": true, "precedence": 2}, "x": {"value": 1}}}`
	for name, c := range map[string]struct {
		files        folder
		intent, want string
	}{
		"facts follow":      {folder{"a.policy": toMPTCP}, "", "MPTCP true 1"},
		"facts can forbid":  {folder{"a.policy": toMPTCP}, "multipath=false", ""},
		"earlier deny rule": {folder{"a.policy": deny(`"multipath": {"value": true}`), "b.policy": toMPTCP}, "", ""},
		"changed back": {
			folder{"a.policy": `{"properties": {"transport": {"value": "MPTCP"}}}`, "b.policy": `{"properties": {"transport": {"value": "TCP"}}}`},
			"", "TCP false -",
		},
		"to a set": {folder{"a.policy": `{"properties": {"transport": {"value": ["MPTCP", "TCP"]}}}`}, "reliability=false", ""},
		"alternatives": {
			folder{"a.policy": `{"properties": [[{"transport": {"value": "MPTCP"}}, {}]]}`},
			"", "MPTCP true -, TCP false -",
		},
		"named stays":     {folder{"a.policy": `{"properties": {"transport": {"value": "MPTCP"}}}`}, "transport=TCP", "TCP false -"},
		"named, replaced": {folder{"a.policy": `{"replace_matched": true, ` + toMPTCP[1:]}, "transport=TCP", ""},
		"listed in the CIB": {
			folder{"a.policy": toMPTCP, "a.cib": `{"root": true, "properties": {"transport": {"value": "TCP", "precedence": 2}}}`},
			"", "MPTCP true 1",
		},
		"chosen by a policy": {folder{"default.profile": `{}`, "a.policy": `{"properties": {"transport": {"value": "MPTCP"}}}`}, "", "MPTCP true -"},
		"never chosen":       {folder{"default.profile": `{}`}, "", ""},
		"set in a request":   {folder{}, `transport=["TCP","MPTCP"]`, "MPTCP true -, TCP false -"},
	} {
		d := decide(t, c.files.load(t, true), c.intent)
		if got := d.show(keyTransport, "multipath", "x"); got != c.want || got == "" && len(d.Dropped) == 0 {
			t.Errorf("%s: got %s, want %s; drops %+v", name, got, c.want, d.Dropped)
		}
	}
}

func TestDecideKeepsEveryCandidate(t *testing.T) {
	d := decide(t, folder{"many.policy": choices("k", 20)}.load(t, true), "profile=bulk security=true")
	if len(d.Candidates) != 40 {
		t.Errorf("%d candidates, want 40", len(d.Candidates))
	}
}

func TestSocketOptions(t *testing.T) {
	rules := folder{}.load(t, true)
	noDelay := fmt.Sprint(syscall.IPPROTO_TCP, syscall.TCP_NODELAY)
	for intent, want := range map[string]string{
		"low_latency=true":                                    noDelay + " 1 false;",
		"low_latency=true so/sol_tcp/tcp_nodelay=0":           noDelay + " 0 true;",
		"SO/SOL_SOCKET/TCP_NODELAY~1":                         noDelay + " 1 false;",
		"so/6/13=bbr":                                         "6 13 bbr true;",
		"so/sol_socket/so_nothing~1":                          "",
		"so/sol_socket/so_mptcp_enabled=true transport=MPTCP": "",
		"so/sol_socket/so_mptcp_enabled=true":                 "does not hold for TCP",
		"so/ipproto_tcp/tcp_nodely=1":                         "did you mean TCP_NODELAY?",
		"so/ipproto_tpc/tcp_nodelay=1":                        "did you mean IPPROTO_TCP?",
		"so/6/1=[0,1]":                                        "needs one value",
		"so/6/1=0 so/ipproto_tcp/tcp_nodelay=1":               "conflicts",
	} {
		d := decide(t, rules, intent)
		if len(d.Dropped) > 0 && want != "" {
			wantText(t, d.Dropped[0].Reason, want)
			continue
		}
		got := ""
		for _, o := range d.Candidates[0].SocketOptions {
			got += fmt.Sprintf("%d %d %s %t;", o.Level, o.Name, o.Value, o.Required)
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", intent, got, want)
		}
	}
}
