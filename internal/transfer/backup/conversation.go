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
	// Answers wait to share their syncs, up to so many and for so long.
	maxHeld, holdTime = 4096, 250 * time.Millisecond
	// manyHeld is the number from which one sync of the file system is quicker than one for each.
	manyHeld = 32
	// syncsAtOnce lets the syncs of single files share the file system's commits.
	syncsAtOnce = 16
)

// A heldAnswer is true only once its entry is on disk.
type heldAnswer struct {
	request messageType
	name    string
	answer  message
	staged  *partial // a small file that has yet to be synced and named
}

func (h *heldAnswer) stored() bool { return h.name != "" && h.answer.verdict == verdictOK }

// converse takes requests until the sender says goodbye. Meanwhile another goroutine
// syncs what they did, and answers them in order.
func (r *Receiver) converse(v *visit, a *arrival) (err error) {
	held := make(chan *heldAnswer, maxHeld)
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
		h := &heldAnswer{request: m.kind, name: m.entry.name, answer: answer(verdictOK, "")}
		switch m.kind {
		case msgPut:
			v.received.Add(m.entry.size)
			h.staged, err = r.store.stage(v.ctx, m.entry, m.content)
			h.answer = answerFor(err)
		case msgOffer, msgVerify, msgTime:
			h.answer = r.store.consider(v.ctx, m)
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

// answerInOrder takes all that is held, even after a failure, so that converse never blocks for good.
func (r *Receiver) answerInOrder(v *visit, a *arrival, held <-chan *heldAnswer) {
	for first := range held {
		batch := gather(first, held)
		r.store.settle(v.ctx, batch)
		if v.ctx.Err() != nil { // the answers may tell of that, and not of their entries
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

// gather does not wait once the sender does.
func gather(first *heldAnswer, held <-chan *heldAnswer) []*heldAnswer {
	batch, timer := []*heldAnswer{first}, time.NewTimer(holdTime)
	defer timer.Stop()
	for len(batch) < maxHeld && batch[len(batch)-1].request != msgSync {
		select {
		case h, more := <-held:
			if !more {
				return batch
			}
			batch = append(batch, h)
		case <-timer.C:
			return batch
		}
	}
	return batch
}

// settle syncs the content of files, names those that are staged, and syncs their
// folders. An answer for which one of those fails becomes a refusal.
func (s *store) settle(ctx context.Context, batch []*heldAnswer) {
	hasContent := func(h *heldAnswer) bool { return h.stored() && (h.request == msgPut || h.request == msgVerify) }
	many := len(batch) >= manyHeld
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
				h.answer = answerFor(p.name(ctx))
			}
			p.close(false)
		}
	}
	if many && slices.ContainsFunc(batch, (*heldAnswer).stored) && s.syncAll() {
		return
	}
	synced := map[string]error{}
	for _, h := range batch {
		if folder := path.Dir(h.name); h.stored() {
			if _, done := synced[folder]; !done {
				synced[folder] = s.syncer.settle(folder)
			}
			if err := synced[folder]; err != nil {
				h.answer = answerFor(err)
			}
		}
	}
}

func (s *store) syncContent(h *heldAnswer) error {
	if p := h.staged; p != nil {
		return p.folder.syncFile(p.stem + dataSuffix)
	}
	at, err := s.locate(h.name)
	if err != nil {
		return err
	}
	defer at.close()
	return at.folder.syncFile(at.base)
}
