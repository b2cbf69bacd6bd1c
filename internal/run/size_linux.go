package run

import (
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/util/progress"
)

// balanceInterval is how often the bearer hears what the others have carried.
const balanceInterval = 250 * time.Millisecond

// A share is a connection's part in the size of the whole job.
//
// One connection, the bearer, has all that is left as its size, and the others have
// none. A group's size would not do: it is counted anew whenever the group has been
// empty, as between two downloads, and another command may be in the same group.
type share struct {
	size int64 // as the flow was last told
	seen int64 // what it had carried at the last balance
}

// firstShare needs mu.
func (l *ledger) firstShare(e *entry) []api.Option {
	if l.job.Size == 0 {
		return nil
	}
	if l.bearer == nil {
		l.bearer, e.share.size = e, l.left()
	}
	return []api.Option{api.WithSize(e.share.size)}
}

// left needs mu.
func (l *ledger) left() int64 { return max(l.job.Size-l.total().Carried.busier(), 0) }

func (l *ledger) balance() {
	defer progress.WarnOnce(l.outlook, func(warning string) { l.note("warning: " + warning) })()
	for ticks := time.Tick(balanceInterval); ; {
		select {
		case <-l.quit.Done():
			return
		case <-ticks:
			for flow, size := range l.rebalance() {
				_ = flow.Update(api.WithSize(size)) // it may just have closed
			}
		}
	}
}

// rebalance gives the rest to a connection that moves it, and returns the sizes that have changed.
func (l *ledger) rebalance() map[*api.Flow]int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	busiest, most := l.bearer, int64(-1)
	for _, e := range l.open {
		if e.flow == nil {
			continue
		}
		carried := e.socket.carried().busier()
		moved := carried - e.share.seen
		if e.share.seen = carried; e == l.bearer {
			moved = 16*moved + 1 // it stays unless it is all but idle, as each change makes the controller plan anew
		}
		if moved > most {
			busiest, most = e, moved
		}
	}
	changed := make(map[*api.Flow]int64)
	if most < 0 {
		return changed
	}
	if old := l.bearer; old != nil && old != busiest && old.flow != nil {
		old.share.size, changed[old.flow] = 0, 0
	}
	l.bearer = busiest
	// Its own progress moves both terms alike, but not at the same instant.
	left := l.left()
	if size := busiest.share.seen + left; max(size-busiest.share.size, busiest.share.size-size) > left/1000 {
		busiest.share.size, changed[busiest.flow] = size, size
	}
	return changed
}

func (l *ledger) outlook() (progress.Outlook, bool) {
	l.mu.Lock()
	var flow *api.Flow
	if l.bearer != nil {
		flow = l.bearer.flow
	}
	l.mu.Unlock()
	if flow == nil {
		return progress.Outlook{}, false
	}
	outlook, ok := flow.Outlook()
	return progress.Outlook(outlook), ok
}
