package cli

import (
	"bytes"
	"errors"
	"testing"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/testtool/tier"
)

func needMPTCP(t *testing.T) {
	t.Helper()
	needLinux(t)
	if support := cib.Probe(cib.MPTCP); support.Answer != cib.Yes {
		tier.Require(t, errors.New("no MPTCP: "+support.Remedy))
	}
}

func TestLowLatencyWithoutThePathManager(t *testing.T) {
	needMPTCP(t)
	_, address := listening(t, bytes.NewReader(payload))
	neat(t, "connect", "--scheduler", "quickest", address).exits(exitUsage, "sttf")
	neat(t, "connect", "--scheduler", "STTF", address).exits(exitFailure, "--mptcp-path-manager")
	launch(t, bytes.NewReader(payload), "connect", "--json", "--profile", "low-latency", "--transport", "mptcp", address).
		exits(exitOK, "--mptcp-path-manager", `"subflows":[{"local":"127.0.0.1:`, `"interface":"lo"`).received(payload).
		reports(map[string]any{"transport": "MPTCP", "scheduler": "kernel"})
}

func TestFlowsShowSubflows(t *testing.T) {
	needMPTCP(t)
	withDaemon(t)
	_, address := listening(t, idle(t, ""))
	launch(t, idle(t, "hello"), "connect", "--transport", "mptcp", address)
	eventually(t, "SCHEDULER", "flows").prints("kernel", "WINDOW", "lo")
	neat(t, "flows", "set", "1", "--scheduler", "sttf").exits(exitFailure, "--mptcp-path-manager")
}
