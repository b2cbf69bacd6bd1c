//go:build !linux

package hostload

import "net/netip"

// A Watch reports no load on this system.
type Watch struct{}

// StartUDP returns nil.
func StartUDP(_, _ netip.AddrPort, _ bool, _ func() (sent, received int64)) *Watch { return nil }

// Load returns zeros.
func (*Watch) Load() Load { return Load{} }

// Stop does nothing.
func (*Watch) Stop() {}
