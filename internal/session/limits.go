package session

import (
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"golang.org/x/time/rate"
)

// Any local user may open a session with a root daemon, so everything that a
// client can send is bounded. docs/limits.md lists the bounds that a program can meet.
const (
	maxRequest = 512 << 10
	maxAnswer  = 32 << 20
	// describeBatch flows fit in a request, however long their texts.
	describeBatch = 32

	maxEndpoints  = 1024
	maxTransports = 8
	maxProperties = 256
	// maxRepeated bounds the intent's bytes times the candidates that repeat them.
	maxRepeated = 1 << 20
	maxName     = 255 // bytes of a host's, an interface's or a transport's name

	maxText  = 300 // bytes that describe a flow; a host's name and a port fit
	maxUnmet = 4
	maxError = 2048
	// maxSubflows are described of a flow, with maxAddress bytes for each name.
	maxSubflows, maxAddress = 8, 48

	// maxSamples go in one frame, and maxQueued of a member wait for one. More are merged.
	maxSamples = 512
	maxQueued  = 32

	// steerRate is one user's calls about subflows per second. More are delayed.
	steerRate = 10000

	// maxQuestions of one user are answered at once. The rest wait in their sockets.
	maxQuestions = 8
	// maxBuffered is the memory for frames, of a program or of all one user's sessions.
	maxBuffered = 128 << 20
)

var (
	clientRole = role{maxSend: maxRequest, maxReceive: maxAnswer, maxWaiting: math.MaxInt}
	// Two bytes on the wire can decode to a struct of a few hundred.
	serverRole = role{maxSend: maxAnswer, maxReceive: maxRequest, maxWaiting: 1024, expansion: 200, takesDescriptors: true}

	errTooManyEndpoints = fmt.Errorf("there are more than %d pairs of address and interface; name an interface or an IP version", maxEndpoints)
	errOverBudget       = errors.New("too much data is unread or under way")
)

// A budget counts bytes, up to maxBuffered.
type budget struct{ used atomic.Int64 }

func (b *budget) take(n int) bool {
	if b.used.Add(int64(n)) > maxBuffered {
		b.give(n)
		return false
	}
	return true
}

func (b *budget) give(n int) { b.used.Add(-int64(n)) }

// A Quota is the memory and the processors that one user's sessions share.
type Quota struct {
	budget    budget
	questions chan struct{}
	steering  *rate.Limiter
}

// NewQuota returns an unused Quota.
func NewQuota() *Quota {
	return &Quota{questions: make(chan struct{}, maxQuestions), steering: rate.NewLimiter(steerRate, steerRate/10)}
}
