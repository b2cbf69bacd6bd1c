package backup

import (
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/neat-go/neat/internal/transfer/retry"
)

// slotSize is about what a new flow sends at once, whatever its group's window.
const slotSize = 16 << 10

// runRounds offers and sends items until each is stored or has failed. It returns false if the
// session ends first.
func (c *session) runRounds() bool {
	var startUpdates sync.Once
	for delay, told := c.Retry.FirstPause(), false; ; delay = min(2*delay, retry.MaxBackoff) {
		before := c.counters.progressMark()
		missing, similar, ok := c.offer()
		if !ok {
			return false
		}
		c.updateGroupSize()
		startUpdates.Do(func() {
			c.Connected(c.control, true)
			c.running.Go(func() {
				for retry.Sleep(c.ctx, tick) == nil {
					c.updateGroupSize()
				}
			})
		})
		if !c.transfer(missing, similar) {
			return false
		}
		if !slices.ContainsFunc(c.items, func(it *item) bool { return it.state == pending }) {
			return c.finishFolders()
		}
		if why := c.waiting.Swap(nil); why != nil && !told {
			c.Notice(*why)
			told = true
		}
		if before.advance(c.counters.progressMark()) {
			delay = c.Retry.FirstPause()
		}
		if retry.Sleep(c.ctx, delay) != nil {
			return false
		}
	}
}

// offer asks the receiver about every pending item. It returns the files that need flows, and
// the similar files, which have yet to be compared. The channel has room for both.
func (c *session) offer() (missing chan *item, similar []*item, ok bool) {
	queue := make(chan *item, len(c.items))
	var alike, small []*item
	for _, it := range c.items {
		switch {
		case it.state != pending || c.ctx.Err() != nil:
		case it.parent != nil && c.fitsPack(it): // the answer about its folder says whether it can exist
			small = append(small, it)
		default:
			c.ask(message{kind: msgOffer, entry: it.entry}, func(m message) {
				if m.status == statusCompare && it.kind == kindFile {
					alike = append(alike, it)
				} else {
					c.handleAnswer(it, m, queue)
				}
			})
		}
	}
	if !c.await() {
		return nil, nil, false
	}
	// Small files in a new folder are missing. The others are compared now, since that is
	// quick and the group's size should include them.
	small = slices.DeleteFunc(small, func(it *item) bool {
		if it.parent.isNew {
			c.handleAnswer(it, answer(statusSend, ""), queue)
		}
		return it.parent.isNew
	})
	for _, it := range small {
		c.compare(it, queue)
	}
	if len(small) > 0 && !c.await() {
		return nil, nil, false
	}
	return queue, alike, true
}

func (c *session) fitsPack(it *item) bool {
	return c.wire.packs && it.kind == kindFile && it.size <= maxPut
}

func (c *session) handleAnswer(it *item, m message, missing chan<- *item) {
	switch {
	case m.status == statusOK && it.kind == kindFolder:
		it.state, it.isNew = filling, m.number == folderIsNew
	case m.status == statusOK:
		c.counters.store(it, false)
	case m.status == statusSend && m.number == 0 && c.fitsPack(it):
		c.counters.set(it, 0)
		c.load.Add(it.size)
		c.small = append(c.small, it)
	case m.status == statusSend && it.kind == kindFile && m.number <= it.size:
		c.counters.set(it, m.number)
		c.load.Add(it.load(m.number))
		missing <- it
	case m.status == statusSend, m.status == statusCompare:
		c.lost(unexpected(m))
	default:
		c.retryOrFail(it, &refusal{m.status, m.text})
	}
}

// transfer sends the missing files. Meanwhile it compares the similar files, which needs
// little of the network.
func (c *session) transfer(missing chan *item, similar []*item) bool {
	var flows sync.WaitGroup
	defer flows.Wait()
	flows.Go(func() {
		// Comparing finds more files to send, small ones too.
		for len(c.small)+len(similar) > 0 {
			small := c.small
			c.small = nil
			for _, it := range small {
				if c.ctx.Err() == nil {
					c.put(it)
				}
			}
			for _, it := range similar {
				c.compare(it, missing)
			}
			if similar = nil; !c.await() {
				return
			}
		}
		close(missing)
	})
	slots := semaphore.NewWeighted(c.slots)
	for {
		select {
		case <-c.ctx.Done():
			return false
		case it, more := <-missing:
			if !more {
				flows.Wait()
				return c.ctx.Err() == nil
			}
			// Small files are bound by round trips, so many at once are quicker. Many large
			// files at once gain nothing, and their minimum windows together would overload
			// the path.
			taken := min(1+(it.size-it.have)/slotSize, max(c.slots/4, 1))
			if slots.Acquire(c.ctx, taken) != nil {
				return false
			}
			flows.Go(func() {
				defer slots.Release(taken)
				c.upload(it)
			})
		}
	}
}

func (c *session) compare(it *item, missing chan<- *item) {
	if c.ctx.Err() != nil {
		return
	}
	if it.size > chunk {
		c.flush() // the receiver can hash meanwhile
	}
	sum, err := c.digest(it)
	switch {
	case c.ctx.Err() != nil:
	case err != nil:
		c.retryOrFail(it, err)
	default:
		c.ask(message{kind: msgVerify, entry: it.entry, digest: sum}, func(m message) { c.handleAnswer(it, m, missing) })
	}
}

func (c *session) digest(it *item) (digest, error) {
	from, err := c.reopen(it)
	if err != nil {
		return digest{}, err
	}
	defer from.file.Close()
	sum, err := hashPrefix(c.ctx, from, it.size)
	if err == nil {
		err = from.checkEOF()
	}
	return digestOf(sum), err
}

// finishFolders sets the times of the folders. It runs last, since each file that arrives
// changes its folder's time.
func (c *session) finishFolders() bool {
	for _, it := range c.items {
		if it.state == filling && c.ctx.Err() == nil {
			c.ask(message{kind: msgTime, entry: it.entry}, func(m message) {
				if m.status == statusOK {
					c.counters.store(it, true)
				} else {
					c.fail(it, &refusal{m.status, m.text})
				}
			})
		}
	}
	return c.await()
}
