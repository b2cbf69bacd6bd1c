// Package tcpconst has the constants that the controllers and the datapaths must agree on.
package tcpconst

import (
	"time"

	"github.com/neat-go/neat/internal/shared/cubic"
)

// From the RFCs. Windows are in segments.
const (
	// InitialWindow is the window at the start, and after an idle time (RFC 6928).
	InitialWindow = cubic.InitialWindow
	// MinWindow is the smallest window that a loss leaves (RFC 5681).
	MinWindow = cubic.MinWindow
	// InitialRTO is the first retransmission timeout (RFC 6298). A flow that has been
	// silent for this long is idle.
	InitialRTO = cubic.InitialRTO
)

// Our own choices.
const (
	// AssumedRTT is the round-trip time until one has been measured.
	AssumedRTT = cubic.AssumedRTT
	// MaxPause bounds the time between two pairs of segments at a small window, on the
	// pacing and ebpf datapaths. The kernel waits out a pause at the rate that it began
	// with, and takes up a higher pacing cap only at the next acknowledgement. So a flow
	// whose window opens can be one pause late on ebpf, and two on pacing.
	MaxPause = 2 * time.Second
)
