package cubic

import "time"

// What Cubic takes over from TCP. Windows are in segments.
const (
	InitialWindow = 10          // RFC 6928
	MinWindow     = 2           // RFC 5681
	InitialRTO    = time.Second // RFC 6298

	// AssumedRTT is the round-trip time until one has been measured.
	AssumedRTT = 100 * time.Millisecond
)

// A Sample has the fields of a ccc.Sample that Cubic uses. It is a type of its own so that a
// transport can use Cubic without linking ccc's datapaths.
type Sample struct {
	At, RTT, MinRTT              time.Duration
	Delivered, Segment, InFlight int64
	Lost, TimedOut               bool
}
