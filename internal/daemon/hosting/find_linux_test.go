package hosting

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/paths"
)

// marking shows in a flow's report whose policy it got.
func marking(t testing.TB, dscp string) string {
	return folder(t, "mark.policy", `{"properties": {"dscp_value": {"value": `+dscp+`}}}`)
}

func dscpOfADial(t testing.TB, address string) int {
	t.Helper()
	flow := dial(t, address)
	defer flow.Close()
	return int(flow.Report().DSCP)
}

func TestAnUnreachableNamedDaemonFailsEveryCall(t *testing.T) {
	socket, address := nameSocket(t), echoServer(t)
	_, listenErr := api.Listen(t.Context(), "127.0.0.1:0")
	_, explainErr := api.Explain(t.Context(), address)
	for _, err := range []error{dialError(t, address), listenErr, explainErr} {
		mentions(t, err, socket, "start neatd", "NEAT_SOCKET=none")
	}
	mentions(t, dialError(t, address, api.WithPolicyDir(t.TempDir())), "whose rules that would skip")

	serveAt(t, socket, marking(t, "8"))
	equal(t, "DSCP once it has started", dscpOfADial(t, address), 8)
}

func TestFlowsOutliveAKilledDaemon(t *testing.T) {
	socket, address := nameSocket(t), echoServer(t)
	first := startDaemon(t, socket, marking(t, "8"))
	flow := dial(t, address)
	listener, err := api.Listen(t.Context(), "127.0.0.1:0")
	check(t, err)
	echo(t, listener)

	first.kill()
	ping(t, flow)
	accepted, err := net.Dial("tcp", listener.Addr().String())
	check(t, err)
	defer accepted.Close()
	ping(t, accepted)
	mentions(t, dialError(t, address), "cannot be reached")
	mentions(t, flow.SetProfile(api.Bulk), "cannot be reached")

	second, _ := serveAt(t, socket, marking(t, "16"))
	wait.Until(t, "both were listed again, without a dial", func() bool { return len(second.list()) == 2 })
	check(t, flow.Update())
	equal(t, "DSCP after asking the new daemon", flow.Report().DSCP, 16)
}

func TestTheNextDialReachesARestartedDaemon(t *testing.T) {
	socket, address := nameSocket(t), echoServer(t)
	for range 20 {
		_, stop := serveAt(t, socket, "")
		check(t, dial(t, address).Close())
		stop()
	}
}

func TestAStoppedNamedDaemonFailsDialsAndNothingElse(t *testing.T) {
	socket, address := nameSocket(t), echoServer(t)
	d := startDaemon(t, socket, "")
	flow, other := dial(t, address), dial(t, address)
	d.stop()

	updated := make(chan error, 1)
	go func() { updated <- other.SetProfile(api.Bulk) }()
	hurried, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := api.Dial(hurried, address)
	wantIs(t, err, context.DeadlineExceeded)
	check(t, other.Close())
	equal(t, "changes that Close waited for", len(updated), 0)

	mentions(t, dialError(t, address), "cannot be reached", "no answer")
	wantIs(t, <-updated, session.ErrSilent)
	// Each would take seconds if it waited again.
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	defer cancel()
	for range 100 {
		_, err := api.Dial(ctx, address)
		wantIs(t, err, session.ErrSilent)
	}
	ping(t, flow)

	d.resume()
	wait.Until(t, "the daemon answered", func() bool { return flow.Update() == nil })
}

// withoutTheMachine runs f in a lab, where the default places are empty and its own.
func withoutTheMachine(t *testing.T, f func(*testing.T, *netem.Network)) {
	t.Helper()
	if netem.Role() == "" {
		t.Parallel()
	}
	labtest.Run(t, netem.Topology{Links: make([]netem.Link, 2)}, func(t *testing.T, n *netem.Network) {
		check(t, syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""))
		check(t, os.Mkdir(filepath.Dir(paths.SystemSocket), 0o755))
		if dir := paths.ExistingPolicyDir(); dir != "" {
			check(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, ""))
		}
		t.Setenv(paths.SocketVariable, "")
		t.Setenv("XDG_CONFIG_HOME", t.TempDir())
		f(t, n)
	})
}

func TestTheSystemsDaemonComesAndGoes(t *testing.T) {
	withoutTheMachine(t, func(t *testing.T, _ *netem.Network) {
		address := echoServer(t)
		equal(t, "DSCP with no daemon", dscpOfADial(t, address), 0)

		d := startDaemon(t, paths.SystemSocket, marking(t, "8"))
		wait.Until(t, "a later daemon was found", func() bool { return dscpOfADial(t, address) == 8 })
		equal(t, "DSCP with a folder", dial(t, address, api.WithPolicyDir(marking(t, "16"))).Report().DSCP, 16)
		flow := dial(t, address)

		d.stop()
		for range 1000 { // more reports than the socket holds
			equal(t, "DSCP while it is stopped", dscpOfADial(t, address), 0)
		}
		d.resume()
		wait.Until(t, "it was used again", func() bool { return dscpOfADial(t, address) == 8 })

		d.kill()
		equal(t, "DSCP beside a stale socket", dscpOfADial(t, address), 0)
		check(t, flow.SetProfile(api.Scavenger))
		ping(t, flow)
	})
}

func TestAUsersOwnDaemonComesFirst(t *testing.T) {
	withoutTheMachine(t, func(t *testing.T, _ *netem.Network) {
		check(t, os.MkdirAll("/run/user/neat", 0o700))
		t.Setenv("XDG_RUNTIME_DIR", "/run/user")
		serveAt(t, paths.SystemSocket, folder(t, "system.policy", denyAll))
		_, stop := serveAt(t, "/run/user/neat/neatd.sock", folder(t, "own.policy", denyAll))

		cmd := netem.Self(t.Context(), "client")
		user := []syscall.SysProcIDMap{{ContainerID: 1000, HostID: 0, Size: 1}}
		cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER, UidMappings: user, GidMappings: user}
		client, address := start(t, cmd), echoServer(t)
		mentions(t, client.dial(address), "own.policy")
		stop()
		mentions(t, client.dial(address), "system.policy")
	})
}

func TestAProcessProfitsFromAnothersLesson(t *testing.T) {
	withoutTheMachine(t, func(t *testing.T, n *netem.Network) {
		d := named(t, "")
		var l net.Listener
		check(t, n.Server.Do(func() (err error) { l, err = net.Listen("tcp", ":0"); return err }))
		_, port, _ := net.SplitHostPort(echo(t, l))
		check(t, n.Paths[1].Down())
		n.Paths[0].SetFilter(netem.DropIPv6)
		once := func() string {
			client := startClient(t)
			attempts := client.dial(net.JoinHostPort(netem.ServerName, port) + "!")
			check(t, client.cmd.Wait())
			wait.Until(t, "its session ended", func() bool { return d.users.count() == 0 })
			return attempts
		}
		// A late AAAA answer can let IPv4 go first; then nothing is learnt.
		wait.Until(t, "IPv6 was tried in vain", func() bool { return strings.Contains(once(), "no answer") })
		equal(t, "records", d.config.Memory.Len(), 2)
		explanation, err := api.Explain(t.Context(), net.JoinHostPort(netem.ServerName, port))
		check(t, err)
		equal(t, "IPv6's standing", explanation.Candidates[1].Standing, "suspect")
		// Or a late A answer may do the same for IPv6.
		wait.Until(t, "IPv4 went first", func() bool {
			return strings.HasPrefix(startClient(t).dial(net.JoinHostPort(netem.ServerName, port)), "[TCP to "+netem.ServerIPv4.String())
		})
	})
}

func (u *users) count() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.byUID)
}
