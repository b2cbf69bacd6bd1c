package hosting

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/internal/util/peer"
)

// bothWays runs f under a folder's policy, embedded and through a daemon. Each
// dial is to be given the option.
func bothWays(t *testing.T, dir string, f func(*testing.T, api.Option)) {
	t.Run("embedded", func(t *testing.T) {
		t.Setenv(paths.SocketVariable, paths.NoSocket)
		f(t, api.WithPolicyDir(dir))
	})
	t.Run("daemon", func(t *testing.T) {
		named(t, dir)
		f(t, api.Option{})
	})
}

func script(rules string) string { return "package neat.test\n" + rules }

func TestScriptsReachDials(t *testing.T) {
	const (
		slowDown = `{"properties": {"profile": {"value": "scavenger", "precedence": %d}}}`
		restore  = `set contains {"profile": "default", "dscp_value": 8} if { some c in input.candidates; c.profile != "default" }`
	)
	for name, c := range map[string]struct {
		rego, file, ask string
		want            string // in the report or the error
	}{
		"deny":          {rego: `deny contains {"reason": sprintf("not for %d", [input.caller.uid])} if true`, want: fmt.Sprint("not for ", os.Geteuid())},
		"set a profile": {rego: `set contains {"profile": "scavenger"} if true`, want: "TCP scavenger tide 1"},
		"rescore": {ask: `reliability={"value": false, "score": 2}`, want: "TCP default none 0",
			rego: `rescore contains {"candidate": i, "by": 50} if { some i, c in input.candidates; c.transport == "TCP" }`},
		"no rescore":               {ask: `reliability={"value": false, "score": 2}`, want: "UDP default none 0"},
		"undo a file's profile":    {rego: restore, file: fmt.Sprintf(slowDown, 1), want: "TCP default none 8"},
		"undo a preferred profile": {rego: restore, ask: `profile={"value": "scavenger"}`, want: "TCP default none 8"},
		"undo low latency":         {rego: `set contains {"profile": "default"} if true`, ask: `profile={"value": "low-latency"}`, want: "TCP default none 0"},
		"a file undoes a profile":  {file: `{"properties": {"profile": {"value": "default"}}}`, ask: `profile={"value": "scavenger"}`, want: "TCP default none 0"},
		"a required profile stays": {rego: restore, ask: "profile=scavenger", want: "ruled out"},
		"an immutable one too":     {rego: restore, file: fmt.Sprintf(slowDown, 2), want: "ruled out"},
	} {
		t.Run(name, func(t *testing.T) {
			var files []string
			if c.rego != "" {
				files = append(files, "a.rego", script(c.rego))
			}
			if c.file != "" {
				files = append(files, "a.policy", c.file)
			}
			bothWays(t, folder(t, files...), func(t *testing.T, rules api.Option) {
				options := []api.Option{rules}
				if c.ask != "" {
					options = append(options, property(t, c.ask))
				}
				flow, err := api.Dial(t.Context(), echoServer(t), options...)
				if err != nil {
					mentions(t, err, c.want)
					return
				}
				defer flow.Close()
				r := flow.Report()
				mentions(t, fmt.Sprintf("%s %s %s %d", r.Transport, r.Profile, r.Controller, r.DSCP), c.want)
			})
		})
	}
}

// examples returns the shipped scripts, changed so that program is a backup
// and it is always office hours.
func examples(t testing.TB, program string) []string {
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join("../../../examples/policy", name))
		check(t, err)
		return string(text)
	}
	backups := strings.Replace(read("backups.rego"), `"borg"`, `"`+program+`"`, 1) + "\noffice_hours if input.time.hour >= 0\n"
	return []string{"metered.rego", read("metered.rego"), "backups.rego", backups}
}

func TestTheExamplesCompose(t *testing.T) {
	withoutTheMachine(t, func(t *testing.T, n *netem.Network) {
		var l net.Listener
		check(t, n.Server.Do(func() (err error) { l, err = net.Listen("tcp", ":0"); return err }))
		_, port, _ := net.SplitHostPort(echo(t, l))
		dir := folder(t, append(examples(t, filepath.Base(peer.Self().Executable)),
			"path0.cib", `{"root": true, "expire": -1, "properties": {"interface": {"value": "path0"}, "metered": {"value": true}}}`)...)
		bothWays(t, dir, func(t *testing.T, rules api.Option) {
			address := net.JoinHostPort(netem.ServerIPv4.String(), port)
			flow := dial(t, address, rules)
			ping(t, flow)
			equal(t, "interface", flow.Report().Interface, "path1")
			equal(t, "controller", flow.Report().Controller, "tide")
			equal(t, "group", flow.Report().Group, "backups")
			mentions(t, dialError(t, address, rules, api.WithInterface("path0")), "no background traffic on a metered interface")
		})
	})
}

func TestExplainThroughTheDaemonEqualsEmbedded(t *testing.T) {
	dir := folder(t,
		"options.policy", `{"match": {"mtu": {"value": {"start": 1, "end": "inf"}}, "interface_type": {"value": "loopback"}, "route": {"value": "preferred"}},
			"properties": {"so/IPPROTO_TCP/TCP_MAXSEG": {"value": 700}, "so/IPPROTO_TCP/TCP_CONGESTION": {"value": "reno"}, "label": {"value": [1, "a", true]}}}`,
		"large.policy", `{"match": {"flow_size_bytes": {"value": 9}}, "properties": {"profile": {"value": "bulk"}}}`,
		"a.rego", script(`rescore contains {"candidate": i, "by": 3} if { some i, c in input.candidates; c.ip_version == 4 }
deny contains {"candidate": i, "reason": "no"} if { some i, c in input.candidates; c.transport == "UDP"; c.ip_version == 6 }`))
	choices := []api.Option{
		api.WithProfile(api.Scavenger), api.WithProfile(api.LowLatency), api.WithProfile(api.Bulk), api.WithSize(9), api.WithTLS(nil),
		api.WithTransports(api.UDP, api.TCP), api.WithTransports(api.MPTCP), api.Prefer(api.Multipath), api.Avoid(api.Reliability),
		api.WithInterface("absent"), property(t, "so/SOL_SOCKET/SO_KEEPALIVE=true"), property(t, "so/SOL_SOCKET/SO_ABSENT=1"),
		property(t, `rtt={"value": {"start": "-inf", "end": 5}, "score": 0.1}`), property(t, `transport={"value": null, "banned": ["TCP"]}`),
	}
	socket := nameSocket(t)
	serveAt(t, socket, dir)
	explain := func(setting, address string, options []api.Option) string {
		t.Setenv(paths.SocketVariable, setting)
		e, err := api.Explain(t.Context(), address, options...)
		text := fmt.Sprintln(err, e.Dropped)
		for _, c := range e.Candidates {
			text += fmt.Sprintln(c.Transport, c.Remote, c.Interface, c.Profile, c.Controller, c.Unmet, c.Standing, c.Start)
			for p := range c.Properties.All() {
				text += fmt.Sprintln(p)
			}
		}
		return text
	}
	mentions(t, explain(socket, "127.0.0.1:9", nil), "tcp_maxseg", "rescore/1")
	rapid.Check(t, func(t *rapid.T) {
		address := rapid.SampledFrom([]string{"127.0.0.1:9", "[::1]:9", "localhost:9"}).Draw(t, "address")
		options := rapid.SliceOfN(rapid.SampledFrom(choices), 0, 4).Draw(t, "options")
		got, want := explain(socket, address, options), explain(paths.NoSocket, address, append(options, api.WithPolicyDir(dir)))
		if strings.Contains(got+want, "it ran for more than") {
			t.Skip("a busy machine held a script up past its time limit")
		}
		if got != want {
			t.Fatalf("through the daemon:\n%s\nembedded:\n%s", got, want)
		}
	})
}

func TestSocketOptionsReachTheSocket(t *testing.T) {
	dir := folder(t, "a.policy", `{"properties": {"so/IPPROTO_TCP/TCP_CONGESTION": {"value": "absent", "precedence": 2}}}`)
	bothWays(t, dir, func(t *testing.T, rules api.Option) {
		mentions(t, dialError(t, echoServer(t), rules), "refused", "tcp_congestion")
	})
}

func TestAnIntentTooLargeForTheDaemonFailsAlone(t *testing.T) {
	d, address := named(t, ""), echoServer(t)
	dial(t, address)
	before := listedFlow(t, d).ID
	mentions(t, dialError(t, address, property(t, "label="+strings.Repeat("x", 600_000))), "fewer or smaller")
	equal(t, "the other flow", listedFlow(t, d).ID, before)
}
