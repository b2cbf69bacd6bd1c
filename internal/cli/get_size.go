package cli

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/transfer/download"
	"github.com/neat-go/neat/internal/transfer/retry"
	"github.com/neat-go/neat/internal/util/progress"
)

// Flows count bytes on the wire, and one whose size runs out early would relax
// before the end. So these allowances are generous.
const (
	// headerAllowance is also the size of a flow until a response tells more.
	headerAllowance = 4 << 10
	// framingShare is the part of a body that TLS records of 4 KiB add, as a divisor.
	framingShare = 128
	// maxRemainder keeps the sum of what servers announce from overflowing.
	maxRemainder = 1 << 50
	// probesAtOnce is as many connections as a browser opens to one server.
	probesAtOnce = 6
	// The current download waits for the probes: so long for one, and for all this part of its time, as a divisor.
	probeLimit, probesShare = 10 * time.Second, 20
)

var (
	errNoSize = errors.New("the server does not tell the file's size, which --deadline needs: add --size, such as --size 4GiB")
	errProbed = errors.New("only the size was wanted")
)

// A carrier holds the flow of the current request.
type carrier struct{ flow atomic.Pointer[api.Flow] }

func (c *carrier) use(flow *api.Flow) { c.flow.Store(flow) }

// current returns nil before the first connection.
func (c *carrier) current() *api.Flow { return c.flow.Load() }

func (c *carrier) outlook() (progress.Outlook, bool) { return outlookOf(c.current()) }

// expect gives the flow its size.
func (c *carrier) expect(left progress.Bytes) error {
	if err := c.current().Update(api.WithSize(int64(headerAllowance + left + left/framingShare))); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil // reading the body tells why it closed
}

// remainder is how much of a file follows start, or 0 if that is unknown and need not be known.
func (f *intentFlags) remainder(start, total progress.Bytes) (progress.Bytes, error) {
	if total == progress.Unknown {
		if total = progress.Bytes(f.size); total == 0 && !f.deadline.IsZero() {
			return 0, errNoSize
		}
	}
	return min(max(total-start, 0), maxRemainder), nil
}

// queuedSize is what the later URLs lack. It counts as the current flow's, whose
// pace must leave time for them. Each is asked once, with a GET that ends at the
// header, since signed links refuse HEAD. One that fails counts for nothing.
func (g *getter) queuedSize(ctx context.Context) (sum progress.Bytes) {
	if g.flags.intent.deadline.IsZero() {
		return 0
	}
	if each := min(g.flags.intent.size, maxRemainder/int64(len(g.queue)+1)); each > 0 {
		return progress.Bytes(each * int64(len(g.queue)))
	}
	ctx, cancel := context.WithTimeout(ctx, max(time.Until(g.flags.intent.deadline)/probesShare, time.Second))
	defer cancel()
	var probes errgroup.Group
	probes.SetLimit(probesAtOnce)
	sizes := make([]progress.Bytes, len(g.queue))
	for i, queued := range g.queue {
		var known bool
		if sizes[i], known = g.sizes[queued]; known {
			continue
		}
		probe := *queued
		probe.Retry, probe.Transport = retry.Policy{}, g.flags.transport(func(*api.Flow) {})
		probe.Expect = func(start, total progress.Bytes) error {
			sizes[i], _ = g.flags.intent.remainder(start, total)
			return errProbed
		}
		probes.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, probeLimit)
			defer cancel()
			_, err := download.Fetch(ctx, probe)
			return err
		})
	}
	_ = probes.Wait() // each failure comes again in its turn
	for i, size := range sizes {
		g.sizes[g.queue[i]], sum = size, min(sum+size, maxRemainder)
	}
	return sum
}
