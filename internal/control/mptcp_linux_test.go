package control_test

import (
	"fmt"
	"net"
	"testing"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/testtool/wait"
)

func TestAnMPTCPFlowReportsTheLossOfItsDaemonAndRejoins(t *testing.T) {
	t.Parallel()
	daemontest.NeedRoot(t)
	tier.Require(t, ccc.CheckSubflows())
	var config net.ListenConfig
	config.SetMultipathTCP(true)
	listener, err := config.Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	dial := fmt.Sprint("dial ", listener.Addr(), " transport=MPTCP profile=scavenger group=g")
	mentions(t, startProgram(t, nobody, "none").try(dial).Err, "needs eBPF on MPTCP", "start neatd as root")

	daemon := daemontest.Spawn(t, daemontest.Config(t))
	m := &member{program: startProgram(t, nobody, daemon.Socket)}
	m.do(dial)
	m.peer, err = listener.Accept()
	check(t, err)
	defer m.peer.Close()
	m.keepSending()
	m.becomes(1, "daemon", "ebpf rwnd")

	daemon.Kill()
	wait.Until(t, "the report has no datapath", func() bool { return m.do("report").Datapaths == " " })
	mentions(t, m.do("report").Unmet, "not under tide until the daemon is back")
	goesOn(t, &m.sent)

	daemontest.Spawn(t, daemon.Config)
	if s := m.becomes(1, "daemon", "ebpf rwnd"); len(s.Unmet) > 0 {
		t.Error(s.Unmet)
	}
	goesOn(t, &m.sent)
}
