package rpc

import (
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/neat-go/neat/internal/util/peer"
)

// docs/limits.md lists these bounds.
const (
	// maxMessage holds 1 MiB of data or of a policy's text, and its envelope.
	maxMessage   = 1<<20 + 4<<10
	maxHeaders   = 16 << 10
	maxIntent    = 256 << 10 // a system's whole bundle of authorities fits
	maxIntentSet = 128       // entries in one list of an intent
	maxAddress   = 512
	maxGroup     = 256

	// maxReply leaves a margin below the 4 MiB that clients take by default.
	maxReply = 3 << 20
	// An error travels in a trailer, and clients built on gRPC's C core refuse
	// more than 8 KiB of those. Escaping can triple the text, and base64 adds a
	// third to the details, which repeat it.
	maxErrorText    = 768
	maxErrorDetails = 3 << 10
)

// limits are the bounds that tests lower.
type limits struct {
	// For one user.
	connections, streams, unaryCalls, listeners, watches int
	// backlog counts the flows that one listener has announced and nobody has
	// accepted. Further connections wait in the kernel.
	backlog int

	firstMessage, accept time.Duration
}

var defaultLimits = limits{
	connections: 512, streams: 4096, unaryCalls: 256, listeners: 64, watches: 16, backlog: 128,
	// Clients are on this host, so only a stuck client comes near these timeouts.
	firstMessage: 10 * time.Second, accept: 30 * time.Second,
}

// A quota refuses with a gRPC status. The zero value is ready.
type quota struct{ peer.Quota }

// take counts one more unit against a user, or fails at the limit. release may be called more
// than once.
func (q *quota) take(uid, limit int, things string) (release func(), err error) {
	release, ok := q.Take(uid, limit)
	if !ok {
		return nil, status.Errorf(codes.ResourceExhausted, "a user may have %d %s at once: end one first", limit, things)
	}
	return release, nil
}
