package guest

import (
	"context"
	"net/netip"
	"strconv"
	"testing"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
	"github.com/neat-go/neat/transports/sctp/internal/assoc/assoctest"
	"github.com/neat-go/neat/transports/sctp/internal/overudp"
)

const kernelsUDPPort, ourUDPPort = 9899, 9900

// A mixed stack dials with one stack and listens with another, at a UDP port.
type mixed struct {
	assoc.Stack
	listener assoc.Stack
	udpPort  uint16
}

func (m mixed) Dial(ctx context.Context, remote netip.AddrPort, config assoc.Config) (assoc.Association, error) {
	config.UDPPort = m.udpPort
	return m.Stack.Dial(ctx, remote, config)
}

func (m mixed) Listen(ctx context.Context, address string, config assoc.Config) (assoc.Listener, error) {
	config.UDPPort = m.udpPort
	return m.listener.Listen(ctx, address, config)
}

func testOverUDP(t *testing.T) {
	for name, s := range map[string]mixed{
		"we dial":          {overudp.New(), unprivileged{}, kernelsUDPPort},
		"the kernel dials": {unprivileged{}, overudp.New(), ourUDPPort},
	} {
		inLab(t, name, func(t *testing.T, n *netem.Network) {
			kernels := n.Server
			if s.udpPort == ourUDPPort {
				kernels = n.Client
			}
			must(t, kernels.SetSysctl("net.sctp.intl_enable", "1")) // which must do no harm
			for _, host := range []*netem.Host{n.Client, kernels} {
				must(t, host.SetSysctl("net.sctp.udp_port", strconv.Itoa(kernelsUDPPort)))
				must(t, host.SetSysctl("net.sctp.encap_port", strconv.Itoa(ourUDPPort)))
			}
			t.Run("conformance", func(t *testing.T) { assoctest.Run(t, assoctest.Options{Stack: s}) })
			for _, addr := range []netip.Addr{netem.ServerIPv4, netem.ServerIPv6} {
				t.Run(addr.String(), func(t *testing.T) { largeMessagesUnderLoss(t, n, s, addr) })
			}
		}, netem.Link{RTT: nearby.RTT, Loss: 0.01})
	}
}

func largeMessagesUnderLoss(t *testing.T, n *netem.Network, s assoc.Stack, addr netip.Addr) {
	l, at := listen(t, n, s, anyPort(addr), assoc.Config{})
	client, server := dial(t, s, at, assoc.Config{}), accept(t, l)
	size := min(100_000, client.Info().MaxMessage, server.Info().MaxMessage)
	sendAndCheck(t, client, server, size)
	sendAndCheck(t, server, client, size)
	if !client.Info().PartialReliability || !server.Info().PartialReliability {
		t.Error("the ends did not agree on partial reliability")
	}
	must(t, client.Shutdown(bounded(t)))
}
