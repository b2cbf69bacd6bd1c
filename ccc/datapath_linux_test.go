package ccc_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

const rtt = 20 * time.Millisecond

var (
	topology   = netem.Topology{Links: []netem.Link{{Rate: 10 * netem.Mbps, RTT: rtt, Buffer: 400 * time.Millisecond}}}
	directions = map[string]netem.Direction{"pacing": netem.ToServer, "rwnd": netem.ToClient}
)

// A fixedWindow shows what a datapath does with a known window.
type fixedWindow ccc.Bytes

func (w fixedWindow) Update(ccc.Sample) ccc.Bytes { return ccc.Bytes(w) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// attach controls both directions without privilege.
func attach(socket *net.TCPConn, newController func() ccc.Controller) (*ccc.Control, error) {
	return ccc.Plan{Send: newController(), Receive: newController()}.Start(socket)
}

// controlled starts a transfer between a controlled Cubic socket and a plain one.
func controlled(t *testing.T, n *netem.Network, d netem.Direction, controller func() ccc.Controller, prepare func(*net.TCPConn) error) (*meter.Transfer, *ccc.Control) {
	t.Helper()
	attached := make(chan *ccc.Control, 1)
	transfer, err := meter.StartTransfer(context.Background(), n, d, meter.Cubic, meter.Over(func(ctx context.Context, address string) (net.Conn, error) {
		defer close(attached)
		conn, err := meter.Dial(ctx, address, meter.Cubic)
		if err != nil {
			return nil, err
		}
		if prepare != nil {
			must(t, prepare(conn.(*net.TCPConn)))
		}
		control, err := attach(conn.(*net.TCPConn), controller)
		if err == nil {
			control.Hold(true)
			attached <- control
		}
		return conn, err
	}))
	must(t, err)
	control := <-attached
	t.Cleanup(func() {
		must(t, transfer.Stop())
		control.Stop()
	})
	return transfer, control
}

// rateOver waits for settle, and returns the rate in the time after that.
func rateOver(transfer *meter.Transfer, settle, measure time.Duration) netem.Rate {
	from := time.Now().Add(settle)
	time.Sleep(settle + measure)
	return transfer.Rate(from, from.Add(measure))
}

// settledRate is rateOver. If the lab has stalled, it measures again, for up to half a
// minute, until the rate is as wanted: Cubic takes a stall for a queue, and then grows slowly.
func settledRate(transfer *meter.Transfer, settle, measure time.Duration, wanted func(netem.Rate) bool) (_ netem.Rate, ok bool) {
	rate := rateOver(transfer, settle, measure)
	for limit := time.Now().Add(30 * time.Second); !wanted(rate) && labtest.Stalled() && time.Now().Before(limit); {
		rate = rateOver(transfer, 0, measure)
	}
	return rate, wanted(rate)
}

func TestThePeerSeesTheWindowUntilDetach(t *testing.T) {
	t.Parallel()
	for name, d := range directions {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			labtest.Run(t, netem.Topology{Links: []netem.Link{{Rate: 20 * netem.Mbps, RTT: 100 * time.Millisecond, Buffer: time.Second}}}, func(t *testing.T, n *netem.Network) {
				const window = 25_000
				want := netem.RateOf(window, 100*time.Millisecond)
				transfer, control := controlled(t, n, d, func() ccc.Controller { return fixedWindow(window) }, nil)
				if got, ok := settledRate(transfer, time.Second, 2*time.Second, func(r netem.Rate) bool { return r > want*6/10 && r < want*13/10 }); !ok {
					labtest.Timingf(t, "rate %v, want about %v", got, want)
				}
				must(t, control.Detach())
				if got, ok := settledRate(transfer, time.Second/2, time.Second, func(r netem.Rate) bool { return r > 3*want }); !ok {
					labtest.Timingf(t, "rate %v after Detach, want much more than %v", got, want)
				}
			})
		})
	}
}

func TestScavengerFillsTheLinkAndGivesWay(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name       string
		direction  netem.Direction
		timestamps string
		prepare    func(*net.TCPConn) error
	}{
		{"pacing", netem.ToServer, "1", nil},
		{"rwnd", netem.ToClient, "1", nil},
		{"rwnd without timestamps", netem.ToClient, "0", nil},
		{"rwnd after a half-close", netem.ToClient, "1", (*net.TCPConn).CloseWrite},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			labtest.Run(t, topology, func(t *testing.T, n *netem.Network) {
				must(t, n.Server.SetSysctl("net.ipv4.tcp_timestamps", test.timestamps))
				pinger, err := meter.StartPing(n, netem.ServerIPv4)
				must(t, err)
				transfer, _ := controlled(t, n, test.direction, func() ccc.Controller {
					choice, err := lbe.New("ledbat++", nil, ccc.Signals{})
					if err != nil {
						t.Error(err)
					}
					return choice.Controller
				}, test.prepare)
				// Cubic by itself would have queued over 200 ms by now.
				var added time.Duration
				alone, _ := settledRate(transfer, 2*time.Second, 2*time.Second, func(r netem.Rate) bool {
					added = pinger.Pings().Between(time.Now().Add(-2*time.Second), time.Now()).Median() - rtt
					return r >= 6*netem.Mbps && added <= 2*rtt
				})
				pinger.Stop()

				rival, err := meter.StartTransfer(t.Context(), n, test.direction, meter.Cubic, meter.Plain(meter.Cubic))
				must(t, err)
				beside, _ := settledRate(transfer, 2*time.Second, time.Second, func(r netem.Rate) bool { return r <= 2*netem.Mbps })
				must(t, rival.Stop())
				t.Logf("%v alone, adding %v; %v beside Cubic", alone, added, beside)
				if alone < 6*netem.Mbps || added > 2*rtt || beside > 2*netem.Mbps {
					labtest.Timingf(t, "want most of 10 Mbit/s alone, adding about one RTT, and little beside Cubic")
				}
			})
		})
	}
}

func TestTheWindowCanOutgrowRmemMax(t *testing.T) {
	labtest.Run(t, topology, func(t *testing.T, n *netem.Network) {
		if support := cib.Probe(cib.BufferLock); support.Answer != cib.Yes {
			tier.Require(t, fmt.Errorf("SO_BUF_LOCK: %s", support.Remedy))
		}
		text, err := os.ReadFile("/proc/sys/net/core/rmem_max")
		tier.Require(t, err) // older kernels hide it inside a namespace
		limit, err := strconv.Atoi(strings.TrimSpace(string(text)))
		must(t, err)
		limit = min(limit, 32<<20)
		must(t, n.Client.SetSysctl("net.ipv4.tcp_rmem", fmt.Sprintf("4096 131072 %d", 32*limit)))
		must(t, n.Client.SetSysctl("net.ipv4.tcp_wmem", "4096 16384 65536"))

		listener, err := meter.Listen(t.Context(), n.Client, "127.0.0.1:0", meter.Cubic)
		must(t, err)
		defer listener.Close()
		receiver, err := meter.Dial(t.Context(), listener.Addr().String(), meter.Cubic)
		must(t, err)
		defer receiver.Close()
		sender, err := listener.Accept()
		must(t, err)
		defer sender.Close()
		control, err := attach(receiver.(*net.TCPConn), func() ccc.Controller { return fixedWindow(4 * limit) })
		must(t, err)
		defer control.Stop()

		// Nobody reads, so this ends only if the receiver offers room for it.
		must(t, sender.(*net.TCPConn).SetWriteBuffer(1<<20))
		must(t, sender.SetWriteDeadline(time.Now().Add(20*time.Second)))
		if n, err := sender.Write(make([]byte, 3*limit+2<<20)); n < 3*limit {
			t.Errorf("the peer could send only %d bytes with rmem_max at %d: %v", n, limit, err)
		}
	})
}

func TestARateLimitOnTheSocketStillHolds(t *testing.T) {
	t.Parallel()
	labtest.Run(t, topology, func(t *testing.T, n *netem.Network) {
		const limit = 2 * netem.Mbps
		stop := make(chan func(), 1)
		transfer, err := meter.StartTransfer(t.Context(), n, netem.ToServer, meter.Cubic, meter.Over(func(ctx context.Context, address string) (net.Conn, error) {
			conn, err := meter.Dial(ctx, address, meter.Cubic)
			if err != nil {
				return nil, err
			}
			socket, _ := conn.(*net.TCPConn).SyscallConn()
			_ = socket.Control(func(fd uintptr) {
				_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, int(limit/8))
			})
			control, err := attach(conn.(*net.TCPConn), func() ccc.Controller { return fixedWindow(1 << 20) })
			if err == nil {
				stop <- control.Stop
			}
			return conn, err
		}))
		must(t, err)
		got, ok := settledRate(transfer, time.Second/2, time.Second, func(r netem.Rate) bool { return r > limit/2 && r < limit*13/10 })
		must(t, transfer.Stop())
		(<-stop)()
		if !ok {
			labtest.Timingf(t, "rate %v, want about %v", got, limit)
		}
	})
}
