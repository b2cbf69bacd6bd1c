package api

import (
	"net/netip"
	"testing"

	"github.com/neat-go/neat/internal/netem"
)

func TestADialLeavesAnAssociationWhoseAddressIsGone(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		path, overUDP := n.Paths[0], WithTransports(SCTPOverUDP)
		l := serve(t, n, ":9000", overUDP)
		address := at(path.Server.IPv4, l)
		exchange(t, dial(t, address, overUDP), accept(t, l))
		moved := netip.MustParseAddr("198.19.0.9")
		check(t, path.AddAddress(moved))
		check(t, path.RemoveAddress(path.Client.IPv4))
		defer func() { check(t, path.AddAddress(path.Client.IPv4)) }() // so that the first flow can close
		after := dial(t, address, overUDP)
		equal(t, "the new flow's address", netip.MustParseAddrPort(after.LocalAddr().String()).Addr(), moved)
		exchange(t, after, accept(t, l))
	})
}
