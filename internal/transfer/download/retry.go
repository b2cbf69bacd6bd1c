package download

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/neat-go/neat/internal/transfer/httpclient"
	"github.com/neat-go/neat/internal/transfer/retry"
)

// A clock lets tests skip the waits between tries.
type clock struct {
	now   func() time.Time
	sleep func(context.Context, time.Duration) error
}

// run makes attempts until the sink holds the whole file.
func (t *transfer) run(ctx context.Context) error {
	schedule := retry.Schedule{Policy: t.req.Retry}
	for {
		before := t.stored
		done, err := t.attempt(ctx)
		if t.stored > before {
			schedule.Progressed()
		}
		switch {
		case done:
			return nil
		case err == nil:
			continue
		case ctx.Err() != nil || !t.worthRetrying(err):
			return err
		}
		cause, asked := err.Error(), time.Duration(0)
		if status, ok := errors.AsType[*StatusError](err); ok {
			cause, asked = status.cause(), status.retryAfter
		} else if suspect, ok := errors.AsType[suspectPageError](err); ok {
			cause = suspect.cause
		}
		delay, err := schedule.Next(t.clock.now(), asked, err)
		if err != nil {
			return err
		}
		t.req.Notice(fmt.Sprintf("%s; retrying in %v", cause, delay.Round(time.Millisecond)))
		if err := t.clock.sleep(ctx, delay); err != nil {
			return err
		}
	}
}

// worthRetrying reports whether another attempt may succeed. More errors qualify once data has
// arrived: the URL was then right, and even a bad certificate is more likely a hotspot's than
// the server's.
func (t *transfer) worthRetrying(err error) bool {
	if !t.started && !t.req.Retry.FromStart || !t.out.canRewind() && t.out.size() > 0 && t.out.version().validator() == "" {
		return false
	}
	if status, ok := errors.AsType[*StatusError](err); ok {
		return temporary(status.Code)
	}
	if status, ok := errors.AsType[httpclient.TunnelError](err); ok {
		return temporary(int(status))
	}
	return errors.As(err, new(suspectPageError)) || errors.As(err, new(networkError)) && (t.started || retry.Transient(err))
}
