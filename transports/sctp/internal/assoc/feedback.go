package assoc

import "time"

// An Observable association reports the fate of the data that it sends, so that a caller can
// run congestion control for each stream above it. Its own window and pacing are then only an
// upper bound: what a caller sends below that bound leaves at once. The kernel's associations
// are not observable.
type Observable interface {
	Association
	// Observe sets the function that is called for each acknowledgement and each detected loss,
	// or removes it if nil. The calls come one at a time and under the association's lock, so the
	// function must not block, call the association, or take a lock that is held around such a
	// call. It must not keep Feedback.Streams.
	Observe(func(Feedback))
}

// Feedback is what one acknowledgement or timeout has shown.
type Feedback struct {
	At time.Time
	// RTT is a new measurement, or zero. It never includes the time for which the peer delayed
	// its acknowledgement.
	RTT time.Duration
	// Lost says that data of some stream was newly found lost, and TimedOut that the
	// retransmission timer found it.
	Lost, TimedOut bool
	// Streams has the streams whose data is concerned. A stream may appear more than once.
	Streams []StreamFeedback
}

// StreamFeedback counts bytes of [Message.Data]. Each byte that Send took is counted exactly
// once as Acked or Abandoned, unless the association ends first.
type StreamFeedback struct {
	Stream uint16
	// Acked is what newly reached the peer, in order or not.
	Acked int
	// Abandoned is what the stack gave up on, because of the message's [Limit].
	Abandoned int
	// Lost is what was newly found lost. It is sent again or abandoned.
	Lost int
}
