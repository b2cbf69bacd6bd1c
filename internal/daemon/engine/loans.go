package engine

import (
	"net"
	"net/netip"
	"sync"

	"github.com/neat-go/neat/internal/util/peer"
)

// loans remembers for whom the daemon holds each TCP socket to this host. The
// kernel takes them for the daemon's own, so a user's flow to the proxy would
// get the daemon's standing there.
type loans struct {
	borrowers sync.Map // [2]netip.AddrPort to *peer.Identity
}

func (l *loans) note(conn net.Conn, borrower peer.Identity) (repay func()) {
	local, isTCP := conn.LocalAddr().(*net.TCPAddr)
	remote, _ := conn.RemoteAddr().(*net.TCPAddr)
	if !isTCP || remote == nil || !peer.SameHost(local.IP, remote.IP) {
		return func() {}
	}
	key := loanKey(local.AddrPort(), remote.AddrPort())
	l.borrowers.Store(key, &borrower)
	// By then the socket is closed, and a new one may have its addresses.
	return func() { l.borrowers.CompareAndDelete(key, &borrower) }
}

func loanKey(local, remote netip.AddrPort) [2]netip.AddrPort {
	plain := func(a netip.AddrPort) netip.AddrPort {
		return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
	}
	return [2]netip.AddrPort{plain(local), plain(remote)}
}

// Borrower tells for whom the daemon holds the socket with these addresses.
func (e *Engine) Borrower(local, remote netip.AddrPort) (caller peer.Identity, found bool) {
	if borrower, found := e.loans.borrowers.Load(loanKey(local, remote)); found {
		return *borrower.(*peer.Identity), true
	}
	return peer.Nobody(), false
}
