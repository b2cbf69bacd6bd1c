package ccc_test

import (
	"net"
	"os"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/tier"
)

const (
	manyFlows = 1000
	asPump    = "NEAT_TEST_AS_PUMP"
)

// The traffic comes from another process, so that all of this one's time is the
// control loop's. Each flow carries data both ways, 100 times a second.
func init() {
	if os.Getenv(asPump) == "" {
		return
	}
	parent, buffer := os.Getppid(), make([]byte, 1<<16)
	for range time.Tick(10 * time.Millisecond) {
		for fd := 3; fd < 3+2*manyFlows; fd++ {
			_, _, _ = unix.Recvfrom(fd, buffer, unix.MSG_DONTWAIT)
			_ = unix.Sendto(fd, buffer[:segment], unix.MSG_DONTWAIT, nil)
		}
		if os.Getppid() != parent {
			os.Exit(0)
		}
	}
}

// BenchmarkThousandFlows reports the share of one core that control takes. The
// time in the eBPF program, which replaces that in the kernel's own algorithm,
// is not in it.
func BenchmarkThousandFlows(b *testing.B) {
	for name, plan := range map[string]*ccc.Plan{"uncontrolled": nil, "socket": {}, "ebpf": {EBPF: true}, "ebpf and probe": {EBPF: true, Probe: true}} {
		b.Run(name, func(b *testing.B) {
			if plan != nil && plan.EBPF {
				tier.Require(b, ccc.CheckEBPF())
			}
			conns := pumpedFlows(b)
			for i := 0; plan != nil && i < len(conns); i++ {
				sending, receiving := plan.Signals(true)
				send, err := lbe.New(lbe.Default, nil, sending)
				must(b, err)
				receive, err := lbe.New(lbe.Default, nil, receiving)
				must(b, err)
				plan.Send, plan.Receive = send.Controller, receive.Controller
				control, err := plan.Start(conns[i])
				must(b, err)
				control.Hold(true)
				defer control.Abandon()
			}
			time.Sleep(time.Second / 2)
			before, acks := processorTime(b), tcpInfo(b, conns[0]).Delivered
			for b.Loop() {
				time.Sleep(time.Second)
			}
			b.ReportMetric(100*float64(processorTime(b)-before)/float64(b.Elapsed()), "%core")
			b.ReportMetric(float64(tcpInfo(b, conns[0]).Delivered-acks)/b.Elapsed().Seconds(), "segments/s/flow")
		})
	}
}

// BenchmarkFastPath reports the ebpf datapath's throughput on loopback over
// Cubic's, and how many samples its controller gets.
func BenchmarkFastPath(b *testing.B) {
	tier.Require(b, ccc.CheckEBPF())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(b, err)
	defer listener.Close()
	const size = 1 << 30
	transfer := func(plan ccc.Plan) time.Duration {
		conn, err := meter.Dial(b.Context(), listener.Addr().String(), meter.Cubic)
		must(b, err)
		defer conn.Close()
		peer, err := listener.Accept()
		must(b, err)
		defer peer.Close()
		control, err := plan.Start(conn.(*net.TCPConn))
		must(b, err)
		defer control.Abandon()
		go func() { _ = meter.Send(conn) }()
		began := time.Now()
		for left, buffer := size, make([]byte, 1<<18); left > 0; {
			n, err := peer.Read(buffer)
			must(b, err)
			left -= n
		}
		return time.Since(began)
	}
	var plain, byEBPF time.Duration
	controller := newRecorder(4 << 20)
	for b.Loop() {
		plain += transfer(ccc.Plan{})
		byEBPF += transfer(ccc.Plan{Send: controller, EBPF: true})
	}
	b.ReportMetric(float64(plain)/float64(byEBPF), "x-cubic")
	b.ReportMetric(8*size*float64(b.N)/float64(byEBPF), "Gbit/s")
	b.ReportMetric(float64(len(controller.take()))/byEBPF.Seconds(), "samples/s")
}

func processorTime(b *testing.B) time.Duration {
	var usage unix.Rusage
	must(b, unix.Getrusage(unix.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// A bareSocket is unknown to the runtime's poller, which the traffic would wake.
type bareSocket struct{ *os.File }

func pumpedFlows(b *testing.B) (conns []bareSocket) {
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(b.Context(), "tcp", "127.0.0.1:0")
	must(b, err)
	defer listener.Close()
	pump := exec.Command("/proc/self/exe")
	pump.Env = append(os.Environ(), asPump+"=1")
	keep := func(conn net.Conn, err error) *os.File {
		must(b, err)
		defer conn.Close()
		raw, err := conn.(*net.TCPConn).SyscallConn()
		must(b, err)
		var fd int
		must(b, raw.Control(func(own uintptr) { fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) }))
		must(b, err)
		must(b, unix.SetNonblock(fd, false))
		file := os.NewFile(uintptr(fd), "socket")
		b.Cleanup(func() { _ = file.Close() })
		pump.ExtraFiles = append(pump.ExtraFiles, file)
		return file
	}
	for range manyFlows {
		conns = append(conns, bareSocket{keep(net.Dial("tcp", listener.Addr().String()))})
		keep(listener.Accept())
	}
	must(b, pump.Start())
	b.Cleanup(func() { _, _ = pump.Process.Kill(), pump.Wait() })
	return conns
}
