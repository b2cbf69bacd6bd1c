package compat_test

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/testtool/wait"
)

// measureVariable sets the time over which each figure of the test below is taken.
const measureVariable = "NEAT_TEST_MEASURE"

// An sctpPeer starts a program on the server, and returns a scavenger's flow with it.
type sctpPeer func(t *testing.T, n *netem.Network, options ...api.Option) *api.Flow

func startPeer(t *testing.T, n *netem.Network, program string, args ...string) {
	t.Helper()
	cmd := exec.Command(program, args...)
	zeros, err := os.Open("/dev/zero")
	check(t, err)
	defer zeros.Close()
	cmd.Stdin, cmd.Env = zeros, []string{"NEAT_SOCKET=none", "HOME=" + t.TempDir()}
	check(t, n.Server.StartUnprivileged(cmd))
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
}

// dialPeer uses the address that routing picks for the answer, as usrsctp needs.
func dialPeer(t *testing.T, n *netem.Network, port string, options ...api.Option) (flow *api.Flow) {
	t.Helper()
	wait.Until(t, "the peer listens", func() bool {
		time.Sleep(100 * time.Millisecond) // ICMP is rate-limited
		var err error
		if flow, err = api.Dial(t.Context(), net.JoinHostPort(n.Paths[0].Server.IPv4.String(), port), options...); !errors.Is(err, syscall.ECONNREFUSED) {
			check(t, err)
		}
		return err == nil
	})
	return flow
}

func releasedPeer(args ...string) sctpPeer {
	return func(t *testing.T, n *netem.Network, options ...api.Option) *api.Flow {
		startPeer(t, n, released.path("neat"), append([]string{"listen", "--transport", "sctp/udp", ":9000"}, args...)...)
		return dialPeer(t, n, "9000", options...)
	}
}

func usrsctpReceiver(t *testing.T, n *netem.Network, options ...api.Option) *api.Flow {
	startPeer(t, n, tier.Program(t, "/usr/lib/usrsctp/discard_server"), "9899")
	return dialPeer(t, n, "9", append(options, api.WithUDPPort(9899))...)
}

func usrsctpSender(t *testing.T, n *netem.Network, options ...api.Option) *api.Flow {
	l, err := api.Listen(t.Context(), ":9000", options...)
	check(t, err)
	defer l.Close()
	defer time.AfterFunc(time.Minute, func() { _ = l.Close() }).Stop()
	startPeer(t, n, tier.Program(t, "/usr/lib/usrsctp/tsctp"), "-n", "0", "-l", "14400", "-S", "2000000", "-p", "9000", "-U", "9000", n.Paths[0].Client.IPv4.String())
	flow, err := l.AcceptFlow()
	check(t, err)
	return flow
}

// Neither peer knows that it talks to a scavenger. The released program maps flows, and usrsctp does not.
func TestAScavengerOnSCTPNeedsNothingOfItsPeer(t *testing.T) {
	needPrograms(t)
	t.Parallel()
	span, _ := time.ParseDuration(os.Getenv(measureVariable))
	span = max(span, 2*time.Second)
	link := netem.Link{Rate: 20 * netem.Mbps, RTT: 40 * time.Millisecond, Buffer: 200 * time.Millisecond}
	for name, c := range map[string]struct {
		peer sctpPeer
		way  netem.Direction
	}{
		"to the release": {releasedPeer("--discard"), netem.ToServer}, "from the release": {releasedPeer(), netem.ToClient},
		"to usrsctp": {usrsctpReceiver, netem.ToServer}, "from usrsctp": {usrsctpSender, netem.ToClient},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network) {
				pinger, err := meter.StartPing(n, netem.ServerIPv4)
				check(t, err)
				defer pinger.Stop()
				flow := c.peer(t, n, api.WithProfile(api.Scavenger), api.WithTransports(api.SCTPOverUDP), api.WithPolicyDir(t.TempDir()))
				defer func() { _ = flow.Abort() }()
				go func() {
					if c.way == netem.ToServer {
						_ = meter.Send(flow)
					} else {
						_, _ = io.Copy(io.Discard, flow)
					}
				}()
				full := float64(link.Rate) * 1448 / 1500 // TCP's best goodput
				carried := func() int64 { return flow.Stats().BytesWritten + flow.Stats().BytesRead }
				time.Sleep(1500 * time.Millisecond)
				began, before := time.Now(), carried()
				time.Sleep(span)
				share := 100 * float64(netem.RateOf(carried()-before, time.Since(began))) / full
				delay := pinger.Pings().Between(began, time.Now()).Median() - link.RTT

				rival, err := meter.StartTransfer(context.WithoutCancel(t.Context()), n, c.way, meter.Cubic, meter.Plain(meter.Cubic))
				check(t, err)
				time.Sleep(time.Second)
				began = time.Now()
				time.Sleep(span)
				keeps := 100 * float64(rival.Rate(began, time.Now())) / full
				check(t, rival.Stop())

				t.Logf("alone it takes %.1f%% of the link and adds %v; Cubic beside it takes %.1f%%", share, delay.Round(100*time.Microsecond), keeps)
				if share < 50 || delay > 40*time.Millisecond || keeps < 75 {
					labtest.Timingf(t, "want at least 50%%, at most 40ms, and at least 75%%")
				}
			})
		})
	}
}
