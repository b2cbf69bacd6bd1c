package control_test

import (
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/control"
	"github.com/neat-go/neat/internal/control/algorithm"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/policy"
)

const rtt = 20 * time.Millisecond

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the tests in the lab mostly wait
	os.Exit(m.Run())
}

// kernelAlgorithm returns the congestion control of this process's TCP socket.
func kernelAlgorithm() string {
	for fd := range 64 {
		if name, err := unix.GetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION); err == nil {
			return name
		}
	}
	return ""
}

func asRoot(t *testing.T, f func(*testing.T, *netem.Network)) {
	t.Helper()
	t.Parallel()
	labtest.Run(t, netem.Topology{Links: []netem.Link{{Rate: 10 * netem.Mbps, RTT: rtt, Buffer: 400 * time.Millisecond}}}, func(t *testing.T, n *netem.Network) {
		tier.Require(t, ccc.CheckEBPF())
		f(t, n)
	})
}

// A gauge watches an upload from its peer and from beside it.
type gauge struct {
	t      *testing.T
	sink   meter.Sink
	pinger *meter.Pinger
}

func upload(t *testing.T, n *netem.Network, p *program, peer net.Conn) *gauge {
	t.Helper()
	pinger, err := meter.StartPing(n, netem.ServerIPv4)
	check(t, err)
	t.Cleanup(func() { pinger.Stop() })
	g := &gauge{t: t, pinger: pinger}
	go func() { _, _ = io.Copy(&g.sink, peer) }()
	p.do("send")
	return g
}

// until waits for half a second in which the link is mostly used, and the queue fits.
func (g *gauge) until(what string, fits func(queue time.Duration) bool) {
	g.t.Helper()
	wait.Until(g.t, what, func() bool {
		from := time.Now()
		time.Sleep(time.Second / 2)
		return g.sink.Rate(from, time.Now()) > 5*netem.Mbps && fits(g.pinger.Pings().Between(from, time.Now()).Median()-rtt)
	})
}

func short(queue time.Duration) bool { return queue < 25*time.Millisecond }
func long(queue time.Duration) bool  { return queue > 50*time.Millisecond }

func TestAUsersFlowOutlivesTheDaemonThatControlsIt(t *testing.T) {
	asRoot(t, func(t *testing.T, n *netem.Network) {
		daemon := daemontest.Spawn(t, daemontest.Config(t))
		p := startProgram(t, nobody, daemon.Socket)
		peer, s := p.dial(n, "profile=scavenger datapath=ebpf")
		name := s.Kernel
		if s.Datapaths != "ebpf rwnd" || !strings.HasPrefix(name, "neat_") || len(s.Unmet) > 0 || s.Window == 0 {
			t.Fatalf("%+v", s)
		}
		g := upload(t, n, p, peer)
		g.until("it runs in the background", short)
		daemon.Signal(syscall.SIGSTOP)
		g.until("Reno takes over", long)
		daemon.Signal(syscall.SIGCONT)
		g.until("the daemon takes over again", short)

		daemon.Kill()
		wait.Until(t, "pacing takes over", func() bool { s = p.do("report"); return s.Datapaths == "pacing rwnd" })
		mentions(t, s.Unmet, "the daemon has gone")
		for range 4 { // by when Reno would have built a queue
			g.until("it stays in the background", short)
		}
		wait.Until(t, "the daemon's congestion control is gone", func() bool { return !registered(t, name) })
	})
}

func registered(t *testing.T, name string) bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	check(t, err)
	defer unix.Close(fd)
	return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name) == nil
}

func TestTheDaemonNeverKeepsAConnectionOpen(t *testing.T) {
	asRoot(t, func(t *testing.T, n *netem.Network) {
		daemon := daemontest.Spawn(t, daemontest.Config(t))
		for how, end := range map[string]func(*program){
			"close":   func(p *program) { p.do("close") },
			"kill -9": func(p *program) { check(t, p.cmd.Process.Kill()) },
		} {
			p := startProgram(t, nobody, daemon.Socket)
			peer, _ := p.dial(n, "profile=scavenger datapath=ebpf")
			daemon.Signal(syscall.SIGSTOP) // so that it cannot tidy up
			end(p)
			check(t, peer.SetDeadline(time.Now().Add(testTimeout)))
			if _, err := peer.Read(make([]byte, 1)); err != io.EOF { //nolint:errorlint // it is never wrapped
				t.Errorf("after %s the peer reads %v", how, err)
			}
			daemon.Signal(syscall.SIGCONT)
		}
	})
}

func TestALiveFlowSwitchesOnEveryDatapath(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		uid       uint32
		daemon    bool
		datapaths string
	}{"own": {0, false, "ebpf rwnd"}, "in the daemon": {nobody, true, "ebpf rwnd"}, "socket": {nobody, false, "pacing rwnd"}} {
		t.Run(name, func(t *testing.T) {
			asRoot(t, func(t *testing.T, n *netem.Network) {
				socket := "none"
				if test.daemon {
					socket = daemontest.Spawn(t, daemontest.Config(t)).Socket
				}
				p := startProgram(t, test.uid, socket)
				peer, plain := p.dial(n, "so/IPPROTO_TCP/TCP_CONGESTION=reno")
				g := upload(t, n, p, peer)
				g.until("it begins as an ordinary flow", long)
				for _, order := range []string{"update controller=vegas", "update controller=tide cc/target_ms=3", "update cc/target_ms=4"} {
					if s := p.do(order); s.Datapaths != test.datapaths || (s.WhyPacing == "") != (s.Datapaths == "ebpf rwnd") {
						t.Errorf("%s: %+v", order, s)
					}
				}
				g.until("it is in the background", short)
				if s := p.try("update cc/target_ms=-1"); s.Err == "" || s.Controllers != "tide tide" || len(s.Unmet) > 0 {
					t.Errorf("after a bad parameter: %+v", s)
				}
				if s := p.do("update controller=none"); s.Kernel != plain.Kernel || len(s.Unmet) > 0 {
					t.Errorf("got %+v, want %+v", s, plain)
				}
				g.until("it is an ordinary flow", long)
			})
		})
	}
}

func TestTheReportSaysWhatRuns(t *testing.T) {
	asRoot(t, func(t *testing.T, n *netem.Network) {
		for _, test := range []struct {
			uid                                       uint32
			properties, controllers, datapaths, unmet string
		}{
			{0, "controller=rledbat", "ledbat++ rledbat", "ebpf rwnd", ""},
			{0, "controller=ledbat", "ledbat ledbat", "ebpf rwnd", ""},
			{0, "controller=ledbat datapath=socket", "ledbat ledbat", "pacing rwnd", "when sending, ledbat takes round-trip time for one-way delay"},
			{nobody, "profile=scavenger", "tide tide", "pacing rwnd", ""},
			{nobody, "controller=rledbat", "ledbat++ rledbat", "pacing rwnd", "reordering for loss"},
			{nobody, "cc/target_ms=5", " ", " ", "cc/target_ms: the flow has no controller"},
		} {
			_, s := startProgram(t, test.uid, "none").dial(n, test.properties)
			if s.Controllers != test.controllers || s.Datapaths != test.datapaths || (test.unmet == "") != (len(s.Unmet) == 0) {
				t.Errorf("%+v gives %+v", test, s)
			}
			mentions(t, s.Unmet, test.unmet)
		}
		p := startProgram(t, nobody, "none")
		mentions(t, p.try("dial "+netem.ServerName+":1 profile=scavenger datapath=ebpf").Err, "ebpf datapath is required", "CAP_BPF", "neatd")
		mentions(t, p.try("dial "+netem.ServerName+":1 controller=vulture").Err, "vulture needs")
	})
}

func TestParametersAreCheckedBeforeConnecting(t *testing.T) {
	t.Setenv("NEAT_SOCKET", "none")
	for text, want := range map[string]string{"cc/nonsense=1": "nonsense", "cc/target_ms=-1": "target_ms", "cc/target_ms=low": "one number", "datapath=dpdk": "auto, ebpf or socket"} {
		property, err := policy.ParseProperty(text)
		check(t, err)
		explanation, err := api.Explain(t.Context(), "127.0.0.1:1", api.WithPolicyDir(t.TempDir()), api.WithProfile(api.Scavenger), api.WithProperty(property))
		if len(explanation.Candidates) > 0 {
			t.Errorf("%s leaves a candidate", text)
		}
		mentions(t, fmt.Sprint(explanation.Dropped, err), want)
	}
}

func TestOnlyAConnectedTCPSocketIsAttached(t *testing.T) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	defer listener.Close()
	udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	defer udp.Close()
	file, err := os.Open(os.DevNull)
	check(t, err)
	defer file.Close()
	for _, socket := range []syscall.Conn{listener, udp, file} {
		_, _, err := control.AttachForClient(socket, control.Resources{User: group.User{Untrusted: true}}, group.Membership{Algorithm: algorithm.Algorithm{Name: "tide"}})
		mentions(t, err, "not a connected ", "TCP socket") // Go's listeners are MPTCP
	}
}

func TestAUsersParametersGiveNoMoreThanReno(t *testing.T) {
	asRoot(t, func(t *testing.T, n *netem.Network) {
		check(t, n.Paths[0].SetLink(netem.Link{Rate: 10 * netem.Mbps, RTT: 100 * time.Millisecond, Buffer: time.Second}))
		p := startProgram(t, nobody, daemontest.Spawn(t, daemontest.Config(t)).Socket)
		peer, _ := p.dial(n, "so/IPPROTO_TCP/TCP_CONGESTION=reno")
		// A timeout ends Reno's slow start at five segments, while Tide begins its own.
		n.Paths[0].Cut()
		g := upload(t, n, p, peer)
		time.Sleep(time.Second)
		n.Paths[0].Restore()
		wait.Until(t, "data arrives", func() bool { return g.sink.Bytes(time.Now()) > 0 })
		began := time.Now()
		p.do("update controller=tide cc/target_ms=100 datapath=ebpf")
		time.Sleep(2 * time.Second)
		if window, most := p.do("report").Window, 1500*(12+int64(time.Since(began)/(100*time.Millisecond))); window > most || window < 6000 {
			t.Errorf("a window of %d, where Reno would have up to %d", window, most)
		}
	})
}
