package backup

import (
	"context"
	"io"
	"path"
)

// serveFile receives the one file that a file flow carries.
func (r *Receiver) serveFile(a *inbound) error {
	r.mu.Lock()
	v := r.sessions[a.opening.session]
	if v != nil {
		v.files.Add(1)
	}
	r.mu.Unlock()
	if v == nil {
		return nil // the session has ended, as the sender will find out
	}
	defer v.files.Done()
	defer context.AfterFunc(v.ctx, func() { abort(a.flow) })()
	a.key = fileKey(v.key, a.opening)
	begin, err := a.expect(msgBegin)
	if err != nil {
		return err
	}
	r.admit(a)

	// The count drops before the answer is sent, since the sender opens its next flow on that
	// answer.
	reply := answer(statusBusy, "too many flows at once")
	if v.open.Add(1) <= MaxParallel {
		reply = answerFor(r.receiveFile(v, a, begin))
	}
	v.open.Add(-1)
	switch {
	case v.ctx.Err() != nil:
		return nil
	case reply.status == statusOK:
		v.stored.Add(1)
		return a.send(reply)
	}
	r.noteRefusal(v, begin.entry.name, reply)
	r.sendAndLinger(a, reply)
	return nil
}

func (r *Receiver) receiveFile(v *receiverSession, a *inbound, begin message) error {
	p, err := r.store.begin(v.ctx, begin.entry, begin.number)
	if err != nil {
		return err
	}
	var last message
	if err = copyAndHash(v.ctx, p, countingReader{a.in, v}, p.sum, begin.entry.size-begin.number); err == nil {
		last, err = a.expect(msgDigest)
	}
	switch {
	case p.failed != nil:
		p.close(false) // drop the partial file, since the disk may be full
		return p.failed
	case err != nil:
		p.close(true)
		return refuse(statusAgain, "the file did not arrive whole: %v", err)
	}
	defer p.close(false)
	if err := p.commit(v.ctx, last.digest); err != nil {
		return err
	}
	return r.store.syncer.wait(path.Dir(begin.entry.name))
}

// A countingReader adds the bytes of a file to the session's total, and counts them as
// activity.
type countingReader struct {
	from    io.Reader
	session *receiverSession
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.from.Read(p)
	if n > 0 {
		c.session.activity.Add(1)
		c.session.received.Add(int64(n))
	}
	return n, err
}
