//go:build !linux

package pktinfo

import (
	"net/netip"
	"syscall"
)

// Size is zero: here the choice is left to routing.
const Size = 0

// Enable does nothing.
func Enable(syscall.RawConn) {}

// Destination returns the zero Addr.
func Destination([]byte) netip.Addr { return netip.Addr{} }

// From returns no control message.
func From(netip.Addr) []byte { return nil }
