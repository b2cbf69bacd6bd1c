// Package mptcp is the Multipath TCP (RFC 8684) of the Linux kernel. Its
// connections use the kernel's scheduler, until package api steers them as
// docs/mptcp.md describes. A connection that falls back, because the peer, the
// path or this system lacks MPTCP, reports itself as TCP.
package mptcp

import (
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/internal/stream"
)

// New returns the transport.
func New() transports.Transport { return stream.Protocol(transports.MPTCP) }
