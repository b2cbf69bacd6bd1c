// Package backup copies files and folders to another host, for neat send and
// neat receive. [Send] succeeds only when a [Receiver] has checked everything
// and synced it to disk. docs/send.md specifies the protocol and the partial
// files, both of which later releases must keep understanding.
//
// A session is one control flow, on which the sender offers each entry and
// learns what is missing. Small files follow on that flow, and each larger one
// has a flow of its own. The receiver remembers nothing of an offer, so its
// memory does not grow with the list.
package backup

import "time"

// Limits of the protocol.
const (
	// maxPath bounds a name and a link's target, as Linux does.
	maxPath = 4096
	// maxText bounds an answer's explanation.
	maxText = 1024
	// maxPayload has room for the longest message.
	maxPayload = 2*maxPath + 128
	// heartbeat is how often each end sends a sign that it is alive.
	heartbeat = 5 * time.Second
)

// Our own limits.
const (
	// DefaultParallel fills a 40 ms path of some 50 Mbit/s with the smallest files that get a flow.
	DefaultParallel = 32
	// MaxParallel is the most file flows that a receiver takes from one sender.
	MaxParallel = 128
	// DefaultKeepPartial lets a weekly job resume.
	DefaultKeepPartial = 8 * 24 * time.Hour

	// maxEntries keeps the sender's list to about 2 GB.
	maxEntries = 5_000_000
	// defaultIdleTimeout is how long a peer may be silent before the connection counts as
	// lost. A starved scavenger still moves a few packets each round trip, and one packet a
	// minute is enough.
	defaultIdleTimeout = 12 * heartbeat
	// stallLimit ends a flow that makes no progress although its session is alive.
	stallLimit = 10 * time.Minute
	// chunk is how much is read, hashed and written at a time.
	chunk = 128 << 10
)
