// Package kernel is Linux's SCTP as an [assoc.Stack]. Its sockets do not block,
// and wait in Go's poller, so an association costs no thread and no goroutine.
//
// Left alone, Linux announces every address of the host and probes every address
// that the peer announces. That breaks associations behind NAT, and goes around
// a VPN. So an end here has one address and uses one of the peer's, unless its
// Config names further addresses.
//
// The path MTU is learnt from ICMP, and by probing only if the sysctl
// net.sctp.plpmtud_probe_interval says so. Interleaving needs
// net.sctp.intl_enable. Config.UDPPort and Config.PathMTU are not used.
//
// Its tests need a kernel with SCTP, and are in package guest.
package kernel

import "github.com/neat-go/neat/transports/sctp/internal/assoc"

// Stack is the kernel's SCTP. The zero value is ready for use.
type Stack struct{}

var _ assoc.Stack = Stack{}

// Features fails with [errors.ErrUnsupported] and a remedy if this host has no
// SCTP. It sends nothing, and only the first call asks the kernel.
func (Stack) Features() (assoc.Features, error) {
	if err := probe(); err != nil {
		return assoc.Features{}, err
	}
	return assoc.Features{Multihoming: true, RetransmitLimit: true, LifetimeLimit: true}, nil
}
