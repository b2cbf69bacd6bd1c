package selection

import (
	"crypto/tls"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/transports"
)

// verdict writes an explanation on one line.
func (w *world) verdict(intent Intent) string {
	w.t.Helper()
	explanation, err := w.Explain(w.t.Context(), "Host.Test.:443", intent)
	if err != nil {
		w.t.Fatal(err)
	}
	var parts []string
	for _, c := range explanation.Candidates {
		parts = append(parts, fmt.Sprintf("%s %s %s/%s dscp %d", c.Transport, c.Interface, c.Profile, c.Controller, c.settings.DSCP))
		parts = append(parts, c.Unmet...)
	}
	for _, drop := range explanation.Dropped {
		parts = append(parts, "dropped "+drop.String())
	}
	return strings.Join(parts, "; ")
}

func TestPolicyShapesTheCandidates(t *testing.T) {
	secure := Intent{TLS: &tls.Config{}}
	for _, test := range []struct {
		name   string
		file   string
		intent Intent
		want   string // a prefix ends in "…"
	}{
		{name: "nothing asked", want: "TCP eth0 default/ dscp 0"},
		{
			name: "a policy that sets the profile gets all of its effects",
			file: `{"match": {"domain_name": {"value": "host.test"}}, "properties": {"profile": {"value": "scavenger"}}}`,
			want: "TCP eth0 scavenger/tide dscp 1",
		},
		{
			name: "even the transports that it brings", intent: asking("security=true"),
			file: `{"properties": {"profile": {"value": "bulk"}}}`,
			want: "MPTCP eth0 bulk/ dscp 10; TCP eth0 bulk/ dscp 10",
		},
		{
			name: "the intent's profile beats a policy's request", intent: asking("profile=low-latency"),
			file: `{"properties": {"profile": {"value": "scavenger"}}}`,
			want: "TCP eth0 low-latency/ dscp 34",
		},
		{
			name: "a deny rule sees the interface's facts",
			file: `{"match": {"mtu": {"value": {"start": 0, "end": 1500}}}, "properties": [[]]}`,
			want: "dropped TCP to 192.0.2.1:443 via eth0: …",
		},
		{
			name: "an unmet preference is listed", intent: asking(`mtu={"value": 9000}`),
			want: "TCP eth0 default/ dscp 0; mtu: preferred 9000, got 1500 (from system)",
		},
		{
			name: "a required interface that has no route", intent: asking("interface=wlan9"),
			want: "dropped any transport to 192.0.2.1:443 via eth0: the intent requires interface wlan9, and this has eth0",
		},
		{
			name: "no rule takes TLS away", intent: secure,
			file: `{"match": {"security": {"value": true}}, "replace_matched": true, "properties": {"security": {"value": false}}}`,
			want: "dropped TCP to 192.0.2.1:443 via eth0: the intent requires security true, and a rule with replace_matched took that away",
		},
		{
			name: "no rule redirects a dial",
			file: `{"match": {"port": {"value": 443}}, "replace_matched": true, "properties": {"port": {"value": 80}}}`,
			want: "dropped TCP to 192.0.2.1:443 via eth0: …",
		},
		{
			name: "security as text is no reason to go without",
			file: `{"properties": {"security": {"value": "yes"}}}`,
			want: "dropped TCP to 192.0.2.1:443 via eth0: security is yes …",
		},
		{
			name: "TLS on UDP", intent: Intent{TLS: secure.TLS, Transports: []transports.Name{transports.UDP}},
			want: "dropped UDP to 192.0.2.1:443 via eth0: TLS needs a reliable, ordered transport such as TCP",
		},
		{
			name: "a transport that we lack", intent: over(transports.SCTP, transports.TCP),
			want: "TCP eth0 default/ dscp 0; transport: preferred SCTP, got TCP; dropped SCTP to 192.0.2.1:443 via eth0: this transport is not supported; use one of [TCP MPTCP UDP]",
		},
		{
			name: "a DSCP out of range", intent: asking("dscp_value=64"),
			want: "dropped TCP to 192.0.2.1:443 via eth0: dscp_value is 64 (from intent), but must be a whole number from 0 to 63",
		},
		{
			name: "an optional socket option that is unknown", intent: asking(`so/IPPROTO_TCP/TCP_NONESUCH={"value": 1}`),
			want: "TCP eth0 default/ dscp 0; so/ipproto_tcp/tcp_nonesuch: this system has no such socket option",
		},
	} {
		t.Run(test.name, func(t *testing.T) {
			files := map[string]string{}
			if test.file != "" {
				files["test.policy"] = test.file
			}
			inWorld(t, files, func(t *testing.T, w *world) {
				w.a = now(v4a)
				prefix, partial := strings.CutSuffix(test.want, "…")
				if got := w.verdict(test.intent); got != test.want && (!partial || !strings.HasPrefix(got, prefix)) {
					t.Errorf("got\n\t%s\nwant\n\t%s", got, test.want)
				}
			})
		})
	}
}

func TestLowLatencyFollowsTheMeasuredRTT(t *testing.T) {
	inWorld(t, nil, func(_ *testing.T, w *world) {
		w.interfaces = append(w.interfaces, routeVia("wlan0", cib.WiFi, cib.Alternative))
		w.a, w.replies["TCP "+v4a], w.replies["TCP "+v4a+" wlan0"] = now(v4a), reply{after: 120 * ms}, reply{after: 20 * ms}
		w.replies["MPTCP "+v4a] = reply{after: 120 * ms, fallBack: true}
		quick := preferringMultipath("profile=low-latency")
		w.expect(quick, "MPTCP 192.0.2.1 @0s won")
		w.expect(asking("interface=wlan0"), "TCP 192.0.2.1 wlan0 @0s won")
		time.Sleep(planLifetime)
		w.expect(quick, "TCP 192.0.2.1 wlan0 @0s won")
		w.expect(Intent{}, "TCP 192.0.2.1 @0s won")
	})
}

func TestPlansAreBoundedAndKeptApart(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.a = now(v4a)
		for i := range 2 * maxPlans {
			dscp := i % 64
			if got, want := w.verdict(asking(fmt.Sprint("dscp_value=", dscp), fmt.Sprintf(`job={"value":%d}`, i/64))), fmt.Sprint("TCP eth0 default/ dscp ", dscp); got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
		}
		if len(w.plans) > maxPlans {
			t.Errorf("%d plans are kept", len(w.plans))
		}
		time.Sleep(planLifetime)
		if w.verdict(asking("job=last")); len(w.plans) != 1 {
			t.Errorf("%d plans are kept when all but one have expired", len(w.plans))
		}
	})
}
