package mapping

import (
	"net"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/internal/deadline"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// A Flow is one [transports.Stream] of a session.
type Flow struct {
	session                     *Session
	slot                        int
	generation                  uint32
	readDeadline, writeDeadline deadline.Deadline

	// The session's lock guards the rest.
	priority float64
	delivery transports.Delivery
	in       inbound
	out      outbound
	schedState
	flowControl
	marking assoc.Marking // what the flow wants; its association has only one
	// These are as they were when the slot was freed.
	finalDSCP      transports.DSCP
	finalOverruled bool

	readable, writable signal
	readers            int  // calls that wait for data
	writing            bool // a Write is in progress

	opened                          bool // the listener can get messages before OPEN
	openDue, creditDue, priorityDue bool
	fin                             frameState
	last                            frameState // CLOSE or RESET: only a RESET is ever due
	reason                          int64      // of that RESET
	handedOver                      bool       // the stack has the last frame
	peerDone                        bool       // the peer's last frame has come
	slotFreed                       bool

	closed       bool  // by the application
	closedUnread bool  // data was left unread at Close, which resets the flow
	err          error // the flow was reset
	broken       bool  // err is the failure of the whole association
}

var _ transports.Stream = (*Flow)(nil)

func newFlow(s *Session, slot int, generation uint32) *Flow {
	return &Flow{
		session: s, slot: slot, generation: generation, priority: 1,
		flowControl: flowControl{gate: s.gate(slot)}, marking: s.config.Marking,
		in: inbound{limit: initialCredit, offered: initialCredit, window: initialCredit}, out: outbound{limit: initialCredit},
	}
}

func (f *Flow) wake() {
	f.readable.wake()
	f.writable.wake()
}

// Info describes the flow's association.
func (f *Flow) Info() assoc.Info { return f.session.Info() }

// LocalAddr returns the association's primary address.
func (f *Flow) LocalAddr() net.Addr { return assoc.Addr{AddrPort: f.Info().Local} }

// RemoteAddr returns the peer's primary address.
func (f *Flow) RemoteAddr() net.Addr { return assoc.Addr{AddrPort: f.Info().Remote} }

func (f *Flow) opError(op string, err error) error { return f.Info().OpError(op, err) }

// SetDeadline sets both deadlines.
func (f *Flow) SetDeadline(t time.Time) error {
	return f.setDeadlines(t, &f.readDeadline, &f.writeDeadline)
}

// SetReadDeadline also applies to a call that waits already.
func (f *Flow) SetReadDeadline(t time.Time) error { return f.setDeadlines(t, &f.readDeadline) }

// SetWriteDeadline also applies to a call that waits already.
func (f *Flow) SetWriteDeadline(t time.Time) error { return f.setDeadlines(t, &f.writeDeadline) }

func (f *Flow) setDeadlines(t time.Time, deadlines ...*deadline.Deadline) error {
	f.session.mu.Lock()
	defer f.session.mu.Unlock()
	if f.closed {
		return f.opError("set", net.ErrClosed)
	}
	for _, d := range deadlines {
		d.Set(t)
	}
	return nil
}

// SetPriority changes the flow's weight. At the dialler it changes both directions.
func (f *Flow) SetPriority(weight float64) {
	s := f.session
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setWeight(f, Weight(weight))
	f.priorityDue = s.dialler()
	s.reschedule(f)
}

// Carriage says how the flow is carried now.
func (f *Flow) Carriage() transports.Carriage {
	s := f.session
	s.mu.Lock()
	defer s.mu.Unlock()
	flows := s.flows
	if f.slotFreed {
		flows++
	}
	return transports.Carriage{Mapped: true, Flows: flows, Priority: f.priority, Delivery: f.delivery}
}

// Stats returns false after Close. BytesDelivered is what the peer's frames have
// acknowledged, which can lag by an eighth of the window.
func (f *Flow) Stats() (transports.Stats, bool) {
	shared := f.session.association.Stats()
	f.session.mu.Lock()
	defer f.session.mu.Unlock()
	stats := transports.Stats{
		RTT: shared.RTT, PathMTU: shared.PathMTU, Retransmissions: int64(shared.Retransmits),
		BytesDelivered: max(f.out.total-(f.out.sent-f.out.acked), 0), BytesReceived: f.in.total,
	}
	if !f.in.arrived.IsZero() {
		stats.SinceReceive = time.Since(f.in.arrived)
	}
	return stats, !f.closed
}
