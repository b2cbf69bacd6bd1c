package backup

import (
	"context"
	"io"
	"path"
)

// serveFile takes in the one file of a flow.
func (r *Receiver) serveFile(a *arrival) error {
	r.mu.Lock()
	v := r.sessions[a.opening.session]
	if v != nil {
		v.files.Add(1)
	}
	r.mu.Unlock()
	if v == nil {
		return nil // its session was cut, which the sender will find out
	}
	defer v.files.Done()
	defer context.AfterFunc(v.ctx, func() { abort(a.flow) })()
	a.key = fileKey(v.key, a.opening)
	begin, err := a.expect(msgBegin)
	if err != nil {
		return err
	}
	r.admit(a)

	// The count drops before the answer, on which the sender opens its next flow.
	reply := answer(verdictBusy, "too many flows at once")
	if v.open.Add(1) <= MaxParallel {
		reply = answerFor(r.takeIn(v, a, begin))
	}
	v.open.Add(-1)
	switch {
	case v.ctx.Err() != nil:
		return nil
	case reply.verdict == verdictOK:
		v.stored.Add(1)
		return a.send(reply)
	}
	r.noteRefusal(v, begin.entry.name, reply)
	r.turnAway(a, reply)
	return nil
}

func (r *Receiver) takeIn(v *visit, a *arrival, begin message) error {
	p, err := r.store.begin(v.ctx, begin.entry, begin.number)
	if err != nil {
		return err
	}
	var last message
	if err = pour(v.ctx, p, content{a.in, v}, p.sum, begin.entry.size-begin.number); err == nil {
		last, err = a.expect(msgDigest)
	}
	switch {
	case p.failed != nil:
		p.close(false) // a full disk needs the room more than we do
		return p.failed
	case err != nil:
		p.close(true)
		return refuse(verdictAgain, "the file did not arrive whole: %v", err)
	}
	defer p.close(false)
	if err := p.commit(v.ctx, last.digest); err != nil {
		return err
	}
	return r.store.syncer.settle(path.Dir(begin.entry.name))
}

// content counts a file's bytes for the visit, as a sign of life too.
type content struct {
	from  io.Reader
	visit *visit
}

func (c content) Read(p []byte) (int, error) {
	n, err := c.from.Read(p)
	if n > 0 {
		c.visit.pulse.Add(1)
		c.visit.received.Add(int64(n))
	}
	return n, err
}
