package hosting

import (
	"net"
	"net/netip"
	"sync"

	"github.com/neat-go/neat/internal/util/peer"
)

// socketOwners remembers for which user the daemon holds each TCP socket to this host. The
// kernel says that they are the daemon's, so a user's flow to the proxy would otherwise
// get the daemon's rights there.
type socketOwners struct {
	byAddresses sync.Map // [2]netip.AddrPort to *peer.Identity
}

func (o *socketOwners) add(conn net.Conn, owner peer.Identity) (remove func()) {
	local, isTCP := conn.LocalAddr().(*net.TCPAddr)
	remote, _ := conn.RemoteAddr().(*net.TCPAddr)
	if !isTCP || remote == nil || !peer.SameHost(local.IP, remote.IP) {
		return func() {}
	}
	key := ownerKey(local.AddrPort(), remote.AddrPort())
	o.byAddresses.Store(key, &owner)
	// By the time of the removal the socket is closed, and a new one may have its addresses.
	return func() { o.byAddresses.CompareAndDelete(key, &owner) }
}

func ownerKey(local, remote netip.AddrPort) [2]netip.AddrPort {
	plain := func(a netip.AddrPort) netip.AddrPort {
		return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
	}
	return [2]netip.AddrPort{plain(local), plain(remote)}
}

// SocketOwner tells for which user the daemon holds the socket with these addresses.
func (s *Service) SocketOwner(local, remote netip.AddrPort) (caller peer.Identity, found bool) {
	if owner, found := s.owners.byAddresses.Load(ownerKey(local, remote)); found {
		return *owner.(*peer.Identity), true
	}
	return peer.Nobody(), false
}
