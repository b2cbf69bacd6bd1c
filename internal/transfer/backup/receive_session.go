package backup

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/neat-go/neat/internal/util/progress"
)

// A receiverSession is the receiver's side of a session.
type receiverSession struct {
	run      runID
	key      []byte
	peer     net.Addr
	activity *activity
	ctx      context.Context
	end      context.CancelCauseFunc
	over     chan struct{} // closed when its partial files are free

	files sync.WaitGroup // added to under Receiver.mu
	open  atomic.Int64   // file flows

	stored, refused, received atomic.Int64
}

func (r *Receiver) serveControl(ctx context.Context, a *inbound) error {
	var id sessionID
	rand.Read(id[:])
	reply := newOpening(min(a.opening.version, r.config.version), openToAll, id)
	if r.config.Token != "" {
		reply.purpose = openToToken
	}
	if _, err := a.flow.Write(reply.bytes()); err != nil {
		return err
	}
	a.key = sessionKey(r.config.Token, a.opening, reply)
	hello, err := a.expect(msgHello)
	if errors.Is(err, errBadTag) {
		_ = a.send(answer(statusRefused, "")) // the tag of this frame shows the sender that the tokens differ
		return fmt.Errorf("%w: the sender has a different one", errToken)
	} else if err != nil {
		return err
	}
	r.admit(a)
	a.watch.idleTimeout = r.config.idleTimeout

	v := &receiverSession{run: hello.run, key: a.key, peer: a.flow.RemoteAddr(), activity: a.watch.activity, over: make(chan struct{})}
	v.ctx, v.end = context.WithCancelCause(ctx)
	defer v.end(nil)
	if !r.register(id, v) {
		return a.send(answer(statusBusy, fmt.Sprintf("it is serving its limit of %d senders", maxSessions)))
	}
	stop := context.AfterFunc(v.ctx, func() { abort(a.flow) })
	var beating sync.WaitGroup
	welcome := answer(statusOK, "")
	welcome.number = filesAtOnce(MaxParallel)
	if err = a.send(welcome); err == nil {
		a.packs = reply.version >= packedVersion
		beating.Go(func() { v.end(keepAlive(v.ctx, a.wire, r.config.idleTimeout)) })
		err = r.serveRequests(v, a)
	}
	if !stop() && err != nil {
		err = context.Cause(v.ctx)
	}
	v.end(err)
	_ = a.flow.Close()
	beating.Wait()
	r.unregister(id, v)
	if r.config.Ended != nil {
		r.config.Ended(SessionSummary{a.flow, v.stored.Load(), v.refused.Load(), progress.Bytes(v.received.Load()), err})
	}
	return nil
}

// register adds a session, and reports whether there was room. It first ends any earlier
// session of the same sender, whose loss may have gone unnoticed, and which would still claim
// the files that the sender wants to resume.
func (r *Receiver) register(id sessionID, v *receiverSession) bool {
	r.mu.Lock()
	var earlier []*receiverSession
	for _, other := range r.sessions {
		if other.run == v.run {
			earlier = append(earlier, other)
		}
	}
	r.mu.Unlock()
	for _, other := range earlier {
		other.end(errors.New("the sender has connected again"))
		select {
		case <-other.over:
		case <-time.After(r.config.idleTimeout / idleChecks): // on a slow disk, the earlier session's files are reported as busy
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.sessions) >= maxSessions {
		return false
	}
	r.sessions[id] = v
	return true
}

func (r *Receiver) unregister(id sessionID, v *receiverSession) {
	r.mu.Lock()
	delete(r.sessions, id)
	r.mu.Unlock()
	v.files.Wait()
	r.store.closeFolders()
	close(v.over)
}

func (r *Receiver) noteRefusal(v *receiverSession, name string, m message) {
	if m.status >= statusExists {
		v.refused.Add(1)
		if m.status == statusFull {
			m.text = "the disk is full: " + m.text
		}
		r.noticef("%v: refused %s: %s", v.peer, name, m.text)
	}
}
