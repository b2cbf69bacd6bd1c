package run

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/selection"
)

const (
	// pinTime is the longest that we keep a copy of a socket while its control is set up. The
	// copy lets the owner move the socket meanwhile. Setting up takes a millisecond, unless
	// the daemon is slow.
	pinTime = 100 * time.Millisecond
	// lostAfter is how long a socket may be in none of our processes before it counts as out of reach.
	lostAfter = time.Second
	// maxNotes keeps a crawler from filling the terminal.
	maxNotes = 20
)

// A connectionTable has the connections that were found. It is safe for concurrent use.
type connectionTable struct {
	job      Job
	limit    int // of open
	adopting sync.WaitGroup
	quit     context.Context
	cancel   context.CancelFunc

	mu      sync.Mutex
	open    map[inode]*entry
	sized   *entry  // see rebalance
	summary Summary // of those that have closed, apart from the count
	noted   []string
	silent  bool // the command has ended
}

type entry struct {
	socket *socket
	owner  string       // its process's name
	flow   *engine.Flow // nil until it is adopted, and for good if that fails
	lost   time.Time    // since when it is open, but not in any process that we can reach
	share  share
}

func newConnectionTable(job Job) *connectionTable {
	t := &connectionTable{job: job, limit: maxConnections, open: make(map[inode]*entry)}
	t.quit, t.cancel = context.WithCancel(context.Background())
	if job.Size > 0 {
		go t.balance()
	}
	return t
}

func (t *connectionTable) has(id inode) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.open[id] != nil
}

func (t *connectionTable) full() bool {
	t.mu.Lock()
	full := len(t.open) >= t.limit
	t.mu.Unlock()
	if full {
		t.cannotControl("some connections", fmt.Sprintf("more than %d are open at once; have the command open fewer", t.limit))
	}
	return full
}

// adopt gives a pinned socket the intent. It does not wait, as the daemon might.
func (t *connectionTable) adopt(id inode, s *socket, owner string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := &entry{socket: s, owner: owner}
	t.open[id] = e
	options := slices.Concat(t.job.Options, t.firstShare(e))
	t.adopting.Go(func() {
		timer := time.AfterFunc(pinTime, s.unpin)
		flow, err := engine.Default.Adopt(t.quit, s, options...)
		timer.Stop()
		failure, _ := errors.AsType[*selection.Error](err)
		denied := failure != nil && failure.Err == nil && len(failure.Dropped) > 0
		if denied {
			t.deny(e, failure.Dropped[0].Reason)
		}
		if s.unpin(); err == nil {
			t.adopted(id, e, flow)
		} else if !denied {
			t.failed(e, err)
		}
	})
}

func (t *connectionTable) adopted(id inode, e *entry, flow *engine.Flow) {
	report := flow.Report()
	for _, unmet := range report.Unmet {
		t.note("note: " + unmet)
	}
	if report.GroupScope == engine.ProcessScope && report.Group != t.job.ownGroup {
		t.note("note: without the daemon, the group has only this command's connections; start neatd to share with others")
	}
	t.mu.Lock()
	e.flow = flow
	t.summary.Connections++
	gone := t.open[id] != e
	t.mu.Unlock()
	if gone {
		t.finish(e)
	}
}

// deny ends a connection that policy rules out. Left alone it would run at full speed.
func (t *connectionTable) deny(e *entry, reason string) {
	t.mu.Lock()
	t.summary.Denied++
	t.mu.Unlock()
	t.note(fmt.Sprintf("ended a connection of %s to %s: %s", e.owner, e.socket.remote.IP, reason))
	// Its owner may be moving it to another descriptor, which the next scan finds.
	for errors.Is(e.socket.Control(disconnect), syscall.EAGAIN) && t.quit.Err() == nil {
		time.Sleep(pollInterval)
	}
}

// failed warns of a connection that could not be controlled, unless it has ended meanwhile.
func (t *connectionTable) failed(e *entry, cause error) {
	stillConnected := false
	_ = e.socket.Control(func(fd uintptr) { stillConnected = kindOf(int(fd)) == connected })
	if stillConnected && t.quit.Err() == nil {
		t.cannotControl("a connection of "+e.owner, cause.Error())
	}
}

// locate tells each connection where it is, and retires those that have been closed.
func (t *connectionTable) locate(held map[inode][]processFD) {
	var closed []*entry
	var lost []string
	t.mu.Lock()
	for id, e := range t.open {
		switch {
		case !e.socket.foundAt(held[id]):
			delete(t.open, id)
			closed = append(closed, e)
		case held[id] != nil:
			e.lost = time.Time{}
		case e.lost.IsZero():
			e.lost = time.Now()
		case time.Since(e.lost) > lostAfter && e.flow != nil:
			lost = append(lost, e.owner)
		}
	}
	t.mu.Unlock()
	for _, e := range closed {
		t.finish(e)
	}
	for _, owner := range lost {
		t.cannotControl("a connection of "+owner, "it has passed to a process out of reach, and keeps its last limits; start that one under neat run too, as root if need be")
	}
}

// closeThrough ends the control of a connection, through the only descriptor that may be left.
func (t *connectionTable) closeThrough(id inode, last processFD) {
	if t.has(id) {
		t.adopting.Wait()
	}
	t.mu.Lock()
	e := t.open[id]
	delete(t.open, id)
	t.mu.Unlock()
	if e != nil {
		e.socket.foundAt([]processFD{last})
		t.finish(e)
	}
}

func (t *connectionTable) closeAll() {
	t.cancel()
	t.adopting.Wait()
	t.mu.Lock()
	open := t.open
	t.open = make(map[inode]*entry)
	t.mu.Unlock()
	for _, e := range open {
		t.finish(e)
	}
}

// finish closes an entry that is no longer among the open. For one that is still being
// adopted, it is called again afterwards.
func (t *connectionTable) finish(e *entry) {
	t.mu.Lock()
	flow := e.flow
	if e.flow = nil; flow != nil {
		t.summary.add(flow, e.socket.carried())
	}
	if t.sized == e {
		t.sized = nil
	}
	t.mu.Unlock()
	if flow != nil {
		_ = flow.Close() // it has no data to lose
	}
	_ = e.socket.Close()
}

func (s *Summary) add(flow *engine.Flow, carried Counts) {
	s.Carried.Sent, s.Carried.Received = s.Carried.Sent+carried.Sent, s.Carried.Received+carried.Received
	if s.Busiest == nil || carried.busier() > s.Busiest.Carried.busier() {
		s.Busiest = &Connection{flow, carried}
	}
}

// summarize returns the summary. No note is given afterwards.
func (t *connectionTable) summarize() Summary {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.silent = true
	return t.total()
}

// total adds the open connections to the summary. The caller holds mu.
func (t *connectionTable) total() Summary {
	summary := t.summary
	for _, e := range t.open {
		if e.flow != nil {
			summary.add(e.flow, e.socket.carried())
		}
	}
	return summary
}

func (t *connectionTable) cannotControl(what, why string) {
	text := "cannot control " + what + ": " + why
	if t.note("warning: " + text) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.summary.Uncontrolled = append(t.summary.Uncontrolled, text)
	}
}

// note reports whether the text was new.
func (t *connectionTable) note(text string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.silent || len(t.noted) >= maxNotes || slices.Contains(t.noted, text) {
		return false
	}
	t.noted = append(t.noted, text)
	if t.job.Note(text); len(t.noted) == maxNotes {
		t.job.Note("note: further notes and warnings are left out")
	}
	return true
}
