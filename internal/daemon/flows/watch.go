package flows

import "github.com/neat-go/neat/internal/util/peer"

const (
	// watchBacklog is how many events a watcher may fall behind.
	watchBacklog = 4096
	// maxWatchers bounds the watchers, and so the memory, of a user who is not an
	// administrator.
	maxWatchers = 32
)

// A Kind is what happened to a flow.
type Kind int

// The kinds.
const (
	Opened Kind = iota + 1
	Closed
)

// An Event is a flow's beginning or end.
type Event struct {
	Kind Kind
	Snapshot
}

type watcher struct {
	viewer peer.Identity
	events chan Event
}

// Watch sends the events of the viewer's flows until stop is called, and then closes the
// channel. It also closes the channel if the viewer falls too far behind, so that flows never
// wait for a viewer. A viewer with too many watchers gets a closed channel.
func (r *Registry) Watch(viewer peer.Identity) (events <-chan Event, stop func()) {
	w := &watcher{viewer, make(chan Event, watchBacklog)}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watchers[w] = struct{}{}
	if !viewer.Admin() && r.watchersOf(viewer) > maxWatchers {
		r.removeWatcher(w)
	}
	return w.events, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.removeWatcher(w)
	}
}

func (r *Registry) watchersOf(viewer peer.Identity) (count int) {
	for w := range r.watchers {
		if w.viewer.UID == viewer.UID {
			count++
		}
	}
	return count
}

func (r *Registry) removeWatcher(w *watcher) {
	if _, watching := r.watchers[w]; watching {
		delete(r.watchers, w)
		close(w.events)
	}
}

func (r *Registry) publish(event Event) {
	for w := range r.watchers {
		if !visible(&event.Snapshot, w.viewer) {
			continue
		}
		select {
		case w.events <- event:
		default:
			r.removeWatcher(w)
		}
	}
}
