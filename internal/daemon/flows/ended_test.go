package flows

import (
	"testing"

	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/util/peer"
)

func TestTheLastFlowsThatEndedAreRemembered(t *testing.T) {
	const all = 2*maxEnded + 50
	r := New()
	for i := range all {
		r.Remove(r.Add(Snapshot{Owner: []peer.Identity{alice, bob}[i%2]}, new(holder), 0), &session.Flow{BytesRead: 7})
	}
	for viewer, step := range map[peer.Identity]int{root: 1, bob: 2} {
		ended := r.Ended(viewer)
		if len(ended) != maxEnded/step {
			t.Fatalf("user %d sees %d", viewer.UID, len(ended))
		}
		for i, e := range ended {
			if e.ID != ID(all-i*step) || e.BytesRead != 7 || e.At.IsZero() {
				t.Fatalf("user %d has in place %d: %+v", viewer.UID, i, e)
			}
		}
	}
}
