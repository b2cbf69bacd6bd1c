package api

import (
	"strconv"
	"testing"

	"github.com/neat-go/neat/internal/netem"
)

// A socket that is bound before it connects has its port to itself.
func TestDialsToDifferentPeersShareLocalPorts(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		check(t, n.Client.SetSysctl("net.ipv4.ip_local_port_range", "40000 40001"))
		for port := 5000; port < 5005; port++ {
			dial(t, at(netem.ServerIPv4, serve(t, n, ":"+strconv.Itoa(port), WithTransports(TCP))))
		}
	})
}
