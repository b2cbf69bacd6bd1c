package plain

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
	"github.com/neat-go/neat/transports/sctp/internal/mapping"
)

// WriteAs sends one message with its own ordering and lifetime, and returns the delivery that
// it gets. The lifetime counts from now, so a message may expire while it waits for room.
func (f *Flow) WriteAs(p []byte, unordered bool, lifetime time.Duration) (transports.Delivery, error) {
	d := f.delivery
	if d.Unordered, d.Lifetime = unordered, lifetime; !f.Info().PartialReliability {
		d.Lifetime = 0
	}
	var ctx context.Context = contextOf(&f.writeDeadline)
	expires := time.Now().Add(lifetime)
	if lifetime > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadlineCause(ctx, expires, errExpired)
		defer cancel()
	}
	_, err := f.write(ctx, p, func() assoc.Delivery { return mapping.StackDelivery(d, f.features, time.Until(expires)) })
	if errors.Is(err, os.ErrDeadlineExceeded) && errors.Is(context.Cause(ctx), errExpired) {
		return d, nil
	}
	return d, err
}

var errExpired = errors.New("the message's lifetime is over")
