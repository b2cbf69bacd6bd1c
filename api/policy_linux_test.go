package api

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/policy"
)

func tcpOption(t *testing.T, conn net.Conn, name int) (value int) {
	t.Helper()
	if flow, ok := conn.(*Flow); ok {
		conn = flow.engine().Connection().Conn.Data
	}
	raw, err := conn.(syscall.Conn).SyscallConn()
	check(t, err)
	check(t, raw.Control(func(fd uintptr) { value, err = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, name) }))
	check(t, err)
	return value
}

func TestPeerSeesThePolicysSegmentSize(t *testing.T) {
	small := rule(t, `"so/IPPROTO_TCP/TCP_MAXSEG": {"value": 700, "precedence": 2}`)
	plain, ours := listenPlain(t, anyPort), listen(t, anyPort, small)
	dial(t, plain.Addr().String(), small)
	for _, peer := range []net.Conn{accept(t, plain), dialPlain(t, "tcp", ours.Addr().String())} {
		if size := tcpOption(t, peer, unix.TCP_MAXSEG); size > 700 || size < 600 {
			t.Errorf("the peer sends segments of %d bytes, want 700 less TCP's options", size)
		}
	}
}

func TestPolicysOptionsSurviveGosDefaults(t *testing.T) {
	options := with(rule(t, `"so/IPPROTO_TCP/TCP_NODELAY": {"value": 0}, "so/IPPROTO_TCP/TCP_KEEPIDLE": {"value": 77}`))
	client, server := pair(t, options, options)
	for _, flow := range []*Flow{client, server} {
		equal(t, "TCP_NODELAY", tcpOption(t, flow, unix.TCP_NODELAY), 0)
		equal(t, "TCP_KEEPIDLE", tcpOption(t, flow, unix.TCP_KEEPIDLE), 77)
	}
}

func TestRefusedOptionFailsOnlyIfRequired(t *testing.T) {
	const option = `"so/IPPROTO_TCP/TCP_CONGESTION": {"value": "absent", "precedence": %d}`
	optional, immutable := rule(t, fmt.Sprintf(option, 1)), rule(t, fmt.Sprintf(option, 2))
	client, server := pair(t, with(optional), with(optional))
	exchange(t, client, server)
	mentions(t, client.Report().Unmet, "refused", "tcp_congestion")
	mentions(t, server.Report().Unmet, "refused", "tcp_congestion")
	mentions(t, dialError(t, client.RemoteAddr().String(), immutable), "refused", "tcp_congestion")
	_, err := Listen(t.Context(), anyPort, immutable)
	mentions(t, err, "refused", "tcp_congestion")
}

func TestProfileFromAPolicyHasItsEffects(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		for _, profile := range []Profile{Scavenger, LowLatency, Bulk} {
			large := files(t, "large.policy", fmt.Sprintf(
				`{"match": {"flow_size_bytes": {"value": {"start": 1000, "end": "inf"}}}, "properties": {"profile": {"value": %q}}}`, profile))
			l := serve(t, n, ":0")
			stop := n.Paths[0].Capture()
			report := dial(t, at(netem.ServerIPv4, l), large, WithSize(5000)).Report()
			wantMarked(t, sent(stop(), netem.ToServer, l), marks[profile])
			equal(t, "profile", report.Profile, profile)
			equal(t, "it has a controller", report.Controller == "tide", profile == Scavenger)
			equal(t, "a small flow's profile", dial(t, at(netem.ServerIPv4, l), large, WithSize(10)).Report().Profile, Default)
		}
	})
}

func TestDenyRuleKeepsAScavengerOffAMeteredLink(t *testing.T) {
	inLab(t, 2, func(t *testing.T, n *netem.Network) {
		rules := files(t,
			"path0.cib", `{"root": true, "expire": -1, "properties": {"interface": {"value": "path0"}, "metered": {"value": true}}}`,
			"thrift.policy", `{"match": {"profile": {"value": "scavenger"}, "metered": {"value": true}}, "properties": [[]]}`)
		l := serve(t, n, ":0")
		stop := n.Paths[0].Capture()
		flow := dial(t, at(netem.ServerName, l), rules, WithProfile(Scavenger))
		exchange(t, flow, accept(t, l))
		equal(t, "interface", flow.Report().Interface, "path1")
		check(t, n.Paths[1].Down())
		mentions(t, dialError(t, at(netem.ServerName, l), rules, WithProfile(Scavenger)), "thrift.policy")
		equal(t, "packets on the metered link", len(sent(stop(), netem.ToServer, l)), 0)

		ordinary := dial(t, at(netem.ServerName, l), rules)
		equal(t, "an ordinary flow's interface", ordinary.Report().Interface, "path0")
		mentions(t, ordinary.SetProfile(Scavenger), "thrift.policy")
	})
}

func TestBrokenFolderWorksOnceMended(t *testing.T) {
	dir, address := t.TempDir(), listenPlain(t, anyPort).Addr().String()
	file := filepath.Join(dir, "a.policy")
	check(t, os.WriteFile(file, []byte(`{"mach": {}}`), 0o600))
	mentions(t, dialError(t, address, WithPolicyDir(dir)), "a.policy")
	check(t, os.WriteFile(file, []byte(`{}`), 0o600))
	dial(t, address, WithPolicyDir(dir))
}

func TestUpstreamExamplesDriveADial(t *testing.T) {
	paths, _ := filepath.Glob("../../shared/neat-reference/config/upstream/pib/*")
	if len(paths) == 0 {
		t.Skip("the original NEAT's example files are not beside this checkout")
	}
	var examples []string
	for _, path := range paths {
		text, err := os.ReadFile(path)
		check(t, err)
		// They name the loopback interface as BSD does.
		examples = append(examples, filepath.Base(path), strings.ReplaceAll(string(text), `"lo0"`, `"lo"`))
	}
	l := listenPlain(t, anyPort)
	flow := dial(t, l.Addr().String(), files(t, examples...),
		required("transport", policy.Text("reliable")), WithProperty(policy.Property{Key: "low_latency", Value: policy.Bool(true), Precedence: policy.Optional}))
	exchange(t, flow, accept(t, l))
	equal(t, "transport", flow.Report().Transport, TCP)
	var origins []policy.Origin
	for property := range flow.engine().Connection().Candidate.Properties.All() {
		origins = append(origins, property.Origin)
	}
	mentions(t, origins, "low_latency_tcp.profile")
}

func TestAListenerKeepsToPolicyWhenMPTCPFallsBack(t *testing.T) {
	needMPTCP(t)
	t.Run("a rule against TCP", func(t *testing.T) {
		l := listen(t, anyPort, files(t, "a.policy", `{"match": {"transport": {"value": "TCP"}}, "properties": [[]]}`))
		dialPlain(t, "tcp", l.Addr().String())
		multipath := dial(t, l.Addr().String(), WithTransports(MPTCP))
		equal(t, "the first to be accepted", accept(t, l).RemoteAddr().String(), multipath.LocalAddr().String())
	})
	t.Run("an option that only a listener takes", func(t *testing.T) {
		l := listen(t, anyPort, rule(t, `"so/IPPROTO_TCP/TCP_FASTOPEN": {"value": 5, "precedence": 2}`))
		exchange(t, dialPlain(t, "tcp", l.Addr().String()), accept(t, l))
	})
}

func TestAWildcardListenerKeepsToOneIPVersion(t *testing.T) {
	l := listen(t, ":0", required("ip_version", policy.Number(4)))
	dialPlain(t, "tcp", at("127.0.0.1", l))
	if conn, err := net.Dial("tcp", at("::1", l)); err == nil {
		_ = conn.Close()
		t.Error("it accepted IPv6")
	}
}
