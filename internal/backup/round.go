package backup

import (
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"
)

// slotSize is about what a new flow sends at once, whatever its group's window.
const slotSize = 16 << 10

// work runs rounds until every item is settled, and reports whether it got there.
func (c *session) work() bool {
	var aiming sync.Once
	for delay := c.backoff; ; delay = min(2*delay, maxBackoff) {
		missing, similar, ok := c.offer()
		if !ok {
			return false
		}
		c.aim()
		aiming.Do(func() {
			c.Connected(c.control, true)
			c.running.Go(func() {
				for sleep(c.ctx, tick) == nil {
					c.aim()
				}
			})
		})
		if !c.transfer(missing, similar) {
			return false
		}
		i := slices.IndexFunc(c.items, func(it *item) bool { return it.state == pending })
		if i < 0 {
			return c.finishFolders()
		}
		if c.items[i].tries == 0 && delay == c.backoff {
			c.Notice(fmt.Sprintf("%s: waiting, as another sender is writing this name", c.items[i].shown()))
		}
		if sleep(c.ctx, delay) != nil {
			return false
		}
	}
}

// offer asks about every pending item. It returns the files to send, with room
// for those that have yet to be compared.
func (c *session) offer() (missing chan *item, similar []*item, ok bool) {
	queue := make(chan *item, len(c.items))
	var alike []*item
	for _, it := range c.items {
		if it.state == pending && c.ctx.Err() == nil {
			c.ask(message{kind: msgOffer, entry: it.entry}, func(m message) {
				if m.verdict == verdictCompare && it.kind == kindFile {
					alike = append(alike, it)
				} else {
					c.heed(it, m, queue)
				}
			})
		}
	}
	if !c.await() {
		return nil, nil, false
	}
	return queue, alike, true
}

func (c *session) heed(it *item, m message, missing chan<- *item) {
	switch {
	case m.verdict == verdictOK && it.kind == kindFolder:
		it.state = filling
	case m.verdict == verdictOK:
		c.tally.store(it, false)
	case m.verdict == verdictSend && it.kind == kindFile && m.number <= it.size:
		c.tally.set(it, m.number)
		c.load.Add(it.load(m.number))
		missing <- it
	case m.verdict == verdictSend, m.verdict == verdictCompare:
		c.lost(unexpected(m))
	default:
		c.setBack(it, &refusal{m.verdict, m.text})
	}
}

// transfer sends files while it compares others, which takes no network.
func (c *session) transfer(missing chan *item, similar []*item) bool {
	var flows sync.WaitGroup
	defer flows.Wait()
	flows.Go(func() {
		for _, it := range similar {
			c.compare(it, missing)
		}
		if len(similar) == 0 || c.await() {
			close(missing)
		}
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
			// Small files wait for round trips, so many at once are quicker. Many
			// large ones gain nothing, and their least windows add up to a flood.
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
		c.setBack(it, err)
	default:
		c.ask(message{kind: msgVerify, entry: it.entry, digest: sum}, func(m message) { c.heed(it, m, missing) })
	}
}

func (c *session) digest(it *item) (digest, error) {
	from, err := c.reopen(it)
	if err != nil {
		return digest{}, err
	}
	defer from.file.Close()
	sum, err := hashStart(c.ctx, from, it.size)
	if err == nil {
		err = from.ended()
	}
	return digestOf(sum), err
}

// finishFolders comes last, as each file that arrives changes its folder's time.
func (c *session) finishFolders() bool {
	for _, it := range c.items {
		if it.state == filling && c.ctx.Err() == nil {
			c.ask(message{kind: msgTime, entry: it.entry}, func(m message) {
				if m.verdict == verdictOK {
					c.tally.store(it, true)
				} else {
					c.fail(it, &refusal{m.verdict, m.text})
				}
			})
		}
	}
	return c.await()
}
