package plain

import (
	"net"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/internal/deadline"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
	"github.com/neat-go/neat/transports/sctp/internal/mapping"
)

// Info describes the association.
func (f *Flow) Info() assoc.Info { return f.association.Info() }

// LocalAddr returns the association's primary address.
func (f *Flow) LocalAddr() net.Addr { return assoc.Addr{AddrPort: f.Info().Local} }

// RemoteAddr returns the peer's primary address.
func (f *Flow) RemoteAddr() net.Addr { return assoc.Addr{AddrPort: f.Info().Remote} }

// SetDeadline sets both deadlines.
func (f *Flow) SetDeadline(t time.Time) error {
	return f.setDeadlines(t, &f.readDeadline, &f.writeDeadline)
}

// SetReadDeadline also applies to a call that waits already.
func (f *Flow) SetReadDeadline(t time.Time) error { return f.setDeadlines(t, &f.readDeadline) }

// SetWriteDeadline also applies to a call that waits already.
func (f *Flow) SetWriteDeadline(t time.Time) error { return f.setDeadlines(t, &f.writeDeadline) }

func (f *Flow) setDeadlines(t time.Time, deadlines ...*deadline.Deadline) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed.Load() {
		return f.opError("set", net.ErrClosed)
	}
	for _, d := range deadlines {
		d.Set(t)
	}
	return nil
}

// SetPriority only records the weight, because the association has no other flow.
func (f *Flow) SetPriority(weight float64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.priority = mapping.Weight(weight)
}

// Carriage describes the flow. Its Delivery has no limit if the peer cannot skip messages.
func (f *Flow) Carriage() transports.Carriage {
	f.mu.Lock()
	defer f.mu.Unlock()
	return transports.Carriage{Flows: 1, Priority: f.priority, Delivery: f.delivery}
}

// Stats returns false after Close. BytesDelivered includes what is in flight.
func (f *Flow) Stats() (transports.Stats, bool) {
	stats := f.association.Stats()
	return transports.Stats{
		RTT: stats.RTT, PathMTU: stats.PathMTU, Retransmissions: int64(stats.Retransmits),
		BytesDelivered: int64(stats.BytesSent), BytesReceived: int64(stats.BytesReceived),
	}, !f.closed.Load()
}
