package backup

import (
	"context"
	"hash"
	"io"

	"github.com/neat-go/neat/api"
)

// framing is what a file flow carries besides the name and the content.
const framing = openingSize + (3 + 35 + tagSize) + (3 + len(digest{}) + tagSize)

// load returns the bytes that a flow carries to send the item from offset on.
func (it *item) load(offset int64) int64 {
	if it.kind != kindFile {
		return 0
	}
	return int64(framing+len(it.name)) + it.size - offset
}

// reopen opens a file, and brings its entry up to date.
func (c *session) reopen(it *item) (*sourceFile, error) {
	from, err := it.open()
	if err != nil {
		return nil, err
	}
	if now := from.opened; now.Size() != it.size || !now.ModTime().Equal(it.modified) {
		c.counters.set(it, 0) // what the receiver has is of another version
		c.counters.resize(it, now.Size(), it.size)
	}
	it.mode, it.modified = from.opened.Mode().Perm(), from.opened.ModTime()
	return from, nil
}

// put sends a small file in a pack. A file that has outgrown a pack is left for the next
// round.
func (c *session) put(it *item) {
	defer c.load.Add(-it.size) // from now on the control flow counts it
	from, err := c.reopen(it)
	if err != nil {
		c.retryOrFail(it, err)
		return
	}
	defer from.file.Close()
	if it.size > maxPut {
		return
	}
	content := make([]byte, it.size)
	if _, err := io.ReadFull(from, content); err != nil || from.checkEOF() != nil {
		c.retryOrFail(it, from.failed)
		return
	}
	c.ask(message{kind: msgPut, entry: it.entry, content: string(content)}, func(m message) {
		if c.counters.sent(it.size); m.status == statusOK {
			c.counters.store(it, true)
		} else {
			c.retryOrFail(it, &refusal{m.status, m.text})
		}
	})
}

// upload sends one file on a flow of its own.
func (c *session) upload(it *item) {
	planned := it.load(it.have)
	carried, err := c.sendFile(it)
	c.load.Add(carried - planned)
	switch {
	case err == nil:
		c.counters.store(it, true)
	case c.ctx.Err() == nil:
		c.retryOrFail(it, err)
	}
}

func (c *session) sendFile(it *item) (carried int64, err error) {
	from, err := c.reopen(it)
	if err != nil {
		return 0, err
	}
	defer from.file.Close()
	offset := it.have
	// The digest is of the whole file, so the part that the receiver already has is checked
	// too.
	sum, err := hashPrefix(c.ctx, from, offset)
	if err != nil {
		return 0, err
	}
	flow, err := c.dial(api.WithSize(it.load(offset)))
	if err != nil {
		c.lost(err)
		return 0, err
	}
	// A reset after the answer loses nothing, and leaves no port in TIME-WAIT.
	defer abort(flow)
	defer context.AfterFunc(c.ctx, func() { abort(flow) })()
	c.counters.start(it, flow)
	defer c.counters.stop(it)

	request := newOpening(c.reply.version, forFile, c.reply.session)
	w := newWire(flow, roleSender)
	w.key = fileKey(c.wire.key, request)
	written := make(chan struct{})
	go func() {
		defer close(written)
		// A flow's failure shows in the read below, perhaps after the receiver's reason.
		if writeFile(c.ctx, w, request, it.entry, offset, from, sum) != nil {
			_ = w.send()
			_ = flow.CloseWrite()
		}
	}()
	reply, err := w.expect(msgAnswer) // it comes early if it is a refusal
	abort(flow)
	<-written
	carried = delivered(flow)
	switch {
	case from.failed != nil:
		return carried, from.failed
	case err != nil:
		c.lost(err)
		return carried, err
	case reply.status != statusOK:
		return carried, &refusal{reply.status, reply.text}
	}
	return max(carried, it.load(offset)), nil
}

// writeFile sends a file on its flow. It sends the digest only if the file was read whole and
// unchanged, and without the digest the receiver does not store the file.
func writeFile(ctx context.Context, w *wire, request opening, e entry, offset int64, from *sourceFile, sum hash.Hash) error {
	_, _ = w.out.Write(request.bytes()) // queue reports the error
	if err := w.queue(message{kind: msgBegin, entry: e, number: offset}); err != nil {
		return err
	}
	if err := copyAndHash(ctx, w.out, from, sum, e.size-offset); err != nil {
		return err
	}
	if err := from.checkEOF(); err != nil {
		return err
	}
	return w.send(message{kind: msgDigest, digest: digestOf(sum)})
}
