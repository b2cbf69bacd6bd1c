package hosting

import (
	"fmt"
	"sync"

	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/util/peer"
)

// A resource is something besides flows that the daemon holds for a user. The
// limit does not bind an administrator.
type resource struct {
	name  string
	limit int
}

var (
	sessions  = resource{"programs that use the SDK", 1024}
	listeners = resource{"listeners", 64} // few, since a UDP one buffers up to 32 MiB
	// An eighth of the datapath's slots.
	attachments = resource{"sockets on the ebpf datapath", 2048}
	steered     = resource{"steered MPTCP connections", 4096}
	// A flow takes one for each direction that its own process controls.
	members = resource{"members of groups", 16384}
)

// A limitError matches [flows.ErrTooMany].
type limitError resource

func (e limitError) Error() string {
	return fmt.Sprintf("this user has %d %s, which is the limit; close some", e.limit, e.name)
}

func (limitError) Is(target error) bool { return target == flows.ErrTooMany }

type users struct {
	mu    sync.Mutex
	byUID map[int]*user // only those who hold something
}

type user struct {
	quota *session.Quota
	holds map[resource]int
}

// take counts one more of a resource until release is first called.
func (u *users) take(caller peer.Identity, r resource) (_ *session.Quota, release func(), _ error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	holder := u.byUID[caller.UID]
	if holder == nil {
		if u.byUID == nil {
			u.byUID = make(map[int]*user)
		}
		holder = &user{session.NewQuota(), make(map[resource]int)}
		u.byUID[caller.UID] = holder
	}
	if holder.holds[r] >= r.limit && !caller.Admin() {
		return nil, nil, limitError(r)
	}
	holder.holds[r]++
	return holder.quota, sync.OnceFunc(func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		if holder.holds[r]--; holder.holds[r] == 0 {
			delete(holder.holds, r)
		}
		if len(holder.holds) == 0 {
			delete(u.byUID, caller.UID)
		}
	}), nil
}
