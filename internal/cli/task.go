package cli

import (
	"context"
	"errors"
	"fmt"
	"time"
)

var errInterrupted = errors.New("interrupted")

// A task is work that runs in the background.
type task struct {
	done chan struct{}
	err  error // set before done closes
}

func start(what string, run func() error) *task {
	t := &task{done: make(chan struct{})}
	go func() {
		defer close(t.done)
		if err := run(); err != nil {
			t.err = fmt.Errorf("%s: %w", what, err)
		}
	}()
	return t
}

// wait waits for the task and returns its error. If giveUp is not nil, wait calls it
// once in each quietPeriod, and returns nil when it reports true.
func (t *task) wait(ctx context.Context, giveUp func() bool) error {
	var ask <-chan time.Time
	if giveUp != nil {
		ask = time.Tick(quietPeriod)
	}
	for {
		select {
		case <-t.done:
			return t.err
		case <-ctx.Done():
			return errInterrupted
		case <-ask:
			if giveUp() {
				return nil
			}
		}
	}
}
