package session

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/session/wire"
)

// AnswerTimeout is how long the other side may owe replies and send none. It is on the
// same host and normally quick, so after this long it must have been stopped.
const AnswerTimeout = 3 * time.Second

var (
	// ErrLost means that the session has ended.
	ErrLost = errors.New("the connection was lost")
	// ErrSilent means that the other side has stopped answering. The session
	// goes on, and calls fail at once until it answers again.
	ErrSilent = fmt.Errorf("no answer in %v", AnswerTimeout)

	errUnknownRequest = errors.New("the other side does not know this request; upgrade it")
)

// A role has the limits that one end of a link puts on the other.
type role struct {
	maxSend, maxReceive int // bytes in a frame
	maxWaiting          int // requests without a reply
	// expansion is how many bytes of the budget each received byte takes.
	expansion        int
	takesDescriptors bool
}

// A link carries frames both ways, and pairs replies with requests.
type link struct {
	role
	outbox
	inbox inbox // for receive, and what it calls
	ended chan struct{}

	mu       sync.Mutex
	requests uint64
	// waiting keeps a request whose caller gave up, since its reply is still owed.
	waiting    map[uint64]chan *wire.Frame
	quietSince time.Time // meaningless while no reply is owed
}

func newLink(conn *net.UnixConn, r role, b *budget) *link {
	return &link{role: r, outbox: outbox{conn: conn, budget: b}, inbox: inbox{conn: conn}, ended: make(chan struct{}), waiting: make(map[uint64]chan *wire.Frame)}
}

func (l *link) send(frame *wire.Frame) error { return l.sendWith(frame, nil) }

func (l *link) sendWith(frame *wire.Frame, rights []byte) error {
	packet, err := packFrame(frame, l.maxSend)
	if err != nil {
		return err
	}
	return l.writeWith(packet, rights)
}

// call sends a request and waits for its reply, for as long as the other side
// is busy with earlier ones.
func (l *link) call(ctx context.Context, frame *wire.Frame) (*wire.Frame, error) {
	return l.callWith(ctx, frame, nil)
}

// callWith is call with a control message that passes a descriptor.
func (l *link) callWith(ctx context.Context, frame *wire.Frame, rights []byte) (*wire.Frame, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	replies, err := l.expect(frame)
	if err != nil {
		return nil, err
	}
	if err := l.sendWith(frame, rights); err != nil {
		l.takeReplyChannel(frame.GetRequest())
		return nil, err
	}
	timer := time.NewTimer(l.timeLeft())
	defer timer.Stop()
	for {
		select {
		case reply := <-replies:
			if reply.GetError() != "" {
				return nil, errors.New(clipTo(reply.GetError(), maxError))
			}
			return reply, nil
		case <-l.ended:
			return nil, ErrLost
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-timer.C:
			left := l.timeLeft()
			if left <= 0 {
				return nil, ErrSilent
			}
			timer.Reset(left)
		}
	}
}

// expect numbers a request.
func (l *link) expect(request *wire.Frame) (<-chan *wire.Frame, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.hasEnded():
		return nil, ErrLost
	case len(l.waiting) == 0:
		l.quietSince = time.Now()
	case len(l.waiting) >= l.maxWaiting || time.Since(l.quietSince) >= AnswerTimeout:
		return nil, ErrSilent
	}
	l.requests++
	request.Request = l.requests
	replies := make(chan *wire.Frame, 1)
	l.waiting[l.requests] = replies
	return replies, nil
}

// takeReplyChannel returns where a request's reply goes, or nil if none is owed.
func (l *link) takeReplyChannel(request uint64) chan<- *wire.Frame {
	l.mu.Lock()
	defer l.mu.Unlock()
	replies := l.waiting[request]
	if replies != nil {
		delete(l.waiting, request)
		l.quietSince = time.Now()
	}
	return replies
}

func (l *link) timeLeft() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) == 0 {
		return AnswerTimeout
	}
	return AnswerTimeout - time.Since(l.quietSince)
}

func (l *link) hasEnded() bool {
	select {
	case <-l.ended:
		return true
	default:
		return false
	}
}

// respond answers a request with a body, or with err.
func (l *link) respond(request uint64, reply *wire.Frame, err error) {
	if request == 0 {
		return
	}
	if err == nil {
		reply.Reply = request
		err = l.send(reply)
	}
	if err != nil {
		_ = l.send(&wire.Frame{Reply: request, Error: clipTo(err.Error(), maxError)}) // fails only if the link has
	}
}

// receive passes each frame that is not a reply to handle, until the link ends.
func (l *link) receive(handle func(*wire.Frame)) error {
	defer close(l.ended)
	defer l.close()
	defer l.inbox.closeUnclaimed()
	reader := bufio.NewReader(l.conn) // a plain read drops descriptors
	if l.takesDescriptors {
		reader.Reset(&l.inbox)
	}
	for {
		if reader.Buffered() == 0 {
			l.inbox.closeUnclaimed()
		}
		length, err := readLength(reader, l.maxReceive)
		if err != nil {
			return err
		}
		if !l.budget.take(length * l.expansion) {
			return errOverBudget
		}
		frame, err := readBody(reader, length)
		switch {
		case err != nil:
		case frame.GetReply() == 0:
			handle(frame)
		default:
			if replies := l.takeReplyChannel(frame.GetReply()); replies != nil {
				replies <- frame
			}
		}
		if l.budget.give(length * l.expansion); err != nil {
			return err
		}
	}
}
