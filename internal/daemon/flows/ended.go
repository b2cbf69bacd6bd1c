package flows

import (
	"slices"
	"time"

	"github.com/neat-go/neat/internal/util/peer"
)

// maxEnded flows are remembered, so that those who poll see short ones too.
const maxEnded = 100

// An Ended flow is as it was last described.
type Ended struct {
	Snapshot
	At time.Time
}

// Failed remembers a dial that gave no flow among those that ended. It gets no ID.
func (r *Registry) Failed(dial Snapshot) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.remember(dial)
}

// remember needs r.mu.
func (r *Registry) remember(last Snapshot) {
	if ended := (Ended{last, time.Now()}); len(r.ended) < maxEnded {
		r.ended = append(r.ended, ended)
	} else {
		r.ended[r.oldest] = ended
		r.oldest = (r.oldest + 1) % maxEnded
	}
}

// Ended returns the viewer's among the last flows that ended, the latest first.
func (r *Registry) Ended(viewer peer.Identity) []Ended {
	r.mu.Lock()
	ended := slices.Concat(r.ended[r.oldest:], r.ended[:r.oldest])
	r.mu.Unlock()
	slices.Reverse(ended)
	return slices.DeleteFunc(ended, func(e Ended) bool { return !visible(&e.Snapshot, viewer) })
}
