package ccc_test

import (
	"encoding/binary"
	"net"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/wait"
)

func tcpInfo(t testing.TB, conn syscall.Conn) (info *unix.TCPInfo) {
	t.Helper()
	raw, err := conn.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) }))
	must(t, err)
	return info
}

// delays returns the median one-way delay and RTT.
func delays(t *testing.T, samples []ccc.Sample) (oneWay, rtt time.Duration) {
	t.Helper()
	var oneWays, rtts []time.Duration
	for _, s := range samples {
		if s.HasOneWay {
			oneWays = append(oneWays, s.OneWay)
		}
		if s.RTT > 0 {
			rtts = append(rtts, s.RTT)
		}
	}
	if len(oneWays) == 0 || len(rtts) == 0 {
		t.Fatalf("%d samples, %d with a one-way delay, %d with an RTT", len(samples), len(oneWays), len(rtts))
	}
	slices.Sort(oneWays)
	slices.Sort(rtts)
	return oneWays[len(oneWays)/2], rtts[len(rtts)/2]
}

func TestOneWayDelayFollowsOnlyTheForwardQueue(t *testing.T) {
	t.Parallel()
	for name, forward := range map[string]netem.Direction{"ebpf": netem.ToServer, "probe": netem.ToClient} {
		for queued, where := range map[netem.Direction]string{forward: "forward", 1 - forward: "reverse"} {
			t.Run(name+" "+where, func(t *testing.T) {
				withEBPF(t, netem.Link{Rate: 10 * netem.Mbps, RTT: rtt, Buffer: time.Second}, func(t *testing.T, n *netem.Network) {
					controller := newRecorder(8 * segment)
					plan := ccc.Plan{Send: controller, EBPF: true}
					if forward == netem.ToClient {
						plan = ccc.Plan{Receive: controller, Probe: true}
					}
					startPlan(t, n, forward, plan)
					oneWay, base := delays(t, controller.during(time.Second/2, time.Second/2))
					if base < rtt || base > rtt+10*time.Millisecond {
						labtest.Timingf(t, "RTT %v on an empty path of %v", base, rtt)
					}

					// This window stands as a queue of about 70 ms.
					rival := fixedWindow(75 * segment)
					if queued == netem.ToServer {
						upload(t, n, rival)
					} else {
						startPlan(t, n, queued, ccc.Plan{Receive: rival}).control.Hold(true)
					}
					oneWayNow, rttNow := delays(t, controller.during(time.Second, time.Second))
					rise, want := oneWayNow-oneWay, time.Duration(0)
					if queued == forward {
						want = rttNow - base
					}
					t.Logf("RTT %v, then %v; the one-way delay rose by %v", base, rttNow, rise)
					if rttNow-base < 30*time.Millisecond || (rise-want).Abs() > 10*time.Millisecond {
						labtest.Timingf(t, "want a queue, and a rise of %v", want)
					}
				})
			})
		}
	}
}

func TestTheProbeTellsRetransmissionFromReordering(t *testing.T) {
	withEBPF(t, roomy, func(t *testing.T, n *netem.Network) {
		// A sender that takes no reordering for loss.
		must(t, n.Server.SetSysctl("net.ipv4.tcp_reordering", "100"))
		conn, peer := connect(t, n)
		controller := newRecorder(20 * segment)
		control, err := ccc.Plan{Receive: controller, Probe: true}.Start(conn)
		must(t, err)
		defer control.Stop()
		go func() { _ = meter.Send(peer) }()
		go func() { _, _ = conn.WriteTo(new(meter.Sink)) }()
		time.Sleep(time.Second)
		// If the two are far apart, the sender does resend one, and we try again.
		wait.Until(t, "a segment is only overtaken", func() bool {
			controller.take()
			overtaken, resent := tcpInfo(t, conn).Rcv_ooopack, tcpInfo(t, peer.(*net.TCPConn)).Total_retrans
			n.Paths[0].SetFilter(swapOnce())
			time.Sleep(6 * longRTT)
			return tcpInfo(t, conn).Rcv_ooopack > overtaken && tcpInfo(t, peer.(*net.TCPConn)).Total_retrans == resent
		})
		if losses := count(controller.take(), isLost); losses != 0 {
			t.Errorf("reordering counted as %d losses", losses)
		}
		dropData(n, netem.ToClient)
		wait.Until(t, "a loss", func() bool { return count(controller.take(), isLost) > 0 })
	})
}

// swapOnce exchanges two full segments on the way to the client. A filter cannot
// hold a packet back, but their data is alike, so it rewrites their headers.
func swapOnce() netem.Filter {
	const seqAt, checksumAt, tsvalAt = 4, 16, 24
	var seen int
	var tsval uint32
	return func(p netem.Packet) bool {
		if p.Direction != netem.ToClient || p.Size < segment {
			return true
		}
		tcp := p.Data[20:]
		field := func(at int) uint32 { return binary.BigEndian.Uint32(tcp[at:]) }
		set := func(at int, to uint32) { // RFC 1624
			sum := uint32(^binary.BigEndian.Uint16(tcp[checksumAt:])) + ^field(at)>>16 + ^field(at)&0xffff + to>>16 + to&0xffff
			sum = sum>>16 + sum&0xffff
			binary.BigEndian.PutUint16(tcp[checksumAt:], ^uint16(sum>>16+sum))
			binary.BigEndian.PutUint32(tcp[at:], to)
		}
		switch seen++; seen {
		case 1:
			tsval = field(tsvalAt)
			set(seqAt, field(seqAt)+segment)
		case 2:
			set(seqAt, field(seqAt)-segment)
			set(tsvalAt, tsval)
		}
		return true
	}
}
