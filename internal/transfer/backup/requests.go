package backup

import (
	"context"
	"errors"
	"path"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// Answers are batched so that their entries share syncs. These bound a batch's size and
	// delay.
	maxBatch, batchDelay = 4096, 250 * time.Millisecond
	// syncAllThreshold is the batch size from which one sync of the whole file system is
	// quicker than a sync of each file.
	syncAllThreshold = 32
	// syncsAtOnce lets the syncs of single files share the file system's commits.
	syncsAtOnce = 16
)

// A pendingAnswer is an answer that may be sent only once its entry is on disk.
type pendingAnswer struct {
	request messageType
	name    string
	answer  message
	staged  *partial // a small file that has yet to be synced and named
}

func (h *pendingAnswer) stored() bool { return h.name != "" && h.answer.status == statusOK }

// serveRequests handles the requests of a control flow until the sender ends the session.
// Meanwhile another goroutine syncs their results, and answers them in order.
func (r *Receiver) serveRequests(v *receiverSession, a *inbound) (err error) {
	held := make(chan *pendingAnswer, maxBatch)
	var answering sync.WaitGroup
	answering.Go(func() { r.answerInOrder(v, a, held) })
	defer func() {
		if err != nil {
			v.end(err)
		}
		close(held)
		answering.Wait()
	}()
	for v.ctx.Err() == nil {
		m, err := a.read()
		if err != nil {
			return err
		}
		h := &pendingAnswer{request: m.kind, name: m.entry.name, answer: answer(statusOK, "")}
		switch m.kind {
		case msgPut:
			v.received.Add(m.entry.size)
			h.staged, err = r.store.stage(v.ctx, m.entry, m.content)
			h.answer = answerFor(err)
		case msgOffer, msgVerify, msgTime:
			h.answer = r.store.handleRequest(v.ctx, m)
		case msgSync:
		case msgAlive:
			continue
		case msgEnd:
			return nil
		default:
			return unexpected(m)
		}
		held <- h
	}
	return context.Cause(v.ctx)
}

// answerInOrder syncs and sends the pending answers, batch by batch. It drains the channel
// even after a failure, so that serveRequests never blocks for ever.
func (r *Receiver) answerInOrder(v *receiverSession, a *inbound, held <-chan *pendingAnswer) {
	for first := range held {
		batch := nextBatch(first, held)
		r.store.commitBatch(v.ctx, batch)
		if v.ctx.Err() != nil { // the answers may then report the cancellation, and not their entries
			continue
		}
		answers := make([]message, len(batch))
		for i, h := range batch {
			if answers[i] = h.answer; h.staged != nil && h.stored() {
				v.stored.Add(1)
			}
			r.noteRefusal(v, h.name, h.answer)
		}
		stalled := time.AfterFunc(stallLimit, func() { v.end(errors.New("the sender does not read its answers")) })
		if err := a.send(answers...); err != nil {
			v.end(err)
		}
		stalled.Stop()
	}
}

// nextBatch collects answers until the batch is full, batchDelay has passed, or the sender has
// asked for a sync and so is waiting.
func nextBatch(first *pendingAnswer, held <-chan *pendingAnswer) []*pendingAnswer {
	batch, due := []*pendingAnswer{first}, time.After(batchDelay)
	for len(batch) < maxBatch && batch[len(batch)-1].request != msgSync {
		select {
		case h, more := <-held:
			if !more {
				return batch
			}
			batch = append(batch, h)
		case <-due:
			return batch
		}
	}
	return batch
}

// commitBatch syncs the content of files, renames the staged files into place, and syncs their
// folders. If a step fails for an entry, its answer becomes a refusal.
func (s *store) commitBatch(ctx context.Context, batch []*pendingAnswer) {
	hasContent := func(h *pendingAnswer) bool { return h.stored() && (h.request == msgPut || h.request == msgVerify) }
	many := len(batch) >= syncAllThreshold
	if slices.ContainsFunc(batch, hasContent) && (!many || !s.syncAll()) {
		var syncs errgroup.Group
		syncs.SetLimit(int(filesAtOnce(syncsAtOnce)))
		for _, h := range batch {
			if hasContent(h) {
				syncs.Go(func() error { h.answer = answerFor(s.syncContent(h)); return nil })
			}
		}
		_ = syncs.Wait() // each has its own answer
	}
	for _, h := range batch {
		if p := h.staged; p != nil {
			if h.stored() {
				h.answer = answerFor(p.publish(ctx))
			}
			p.close(false)
		}
	}
	if many && slices.ContainsFunc(batch, (*pendingAnswer).stored) && s.syncAll() {
		return
	}
	synced := map[string]error{}
	for _, h := range batch {
		if folder := path.Dir(h.name); h.stored() {
			if _, done := synced[folder]; !done {
				synced[folder] = s.syncer.wait(folder)
			}
			if err := synced[folder]; err != nil {
				h.answer = answerFor(err)
			}
		}
	}
}

func (s *store) syncContent(h *pendingAnswer) error {
	if p := h.staged; p != nil {
		return syncIn(p.folder.Root, p.stem+dataSuffix)
	}
	at, err := s.locate(h.name)
	if err != nil {
		return err
	}
	defer at.close()
	return syncIn(at.folder.Root, at.base)
}
