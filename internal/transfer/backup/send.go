package backup

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/transfer/retry"
	"github.com/neat-go/neat/internal/util/progress"
)

const (
	// maxTries bounds the attempts to send a file that keeps changing.
	maxTries = 3
	// tick is how often progress is reported and the group's size is updated.
	tick = 200 * time.Millisecond
)

// A Request says what to send, and how.
type Request struct {
	// Paths are files and folders. Each is stored under its last name.
	Paths   []string
	Address string
	// Options are the intent of every flow. The sizes are set here.
	Options []api.Option
	// Grouped says that Options name a group. If not, the flows get a group of their own where
	// that is possible.
	Grouped bool
	// Token, unless empty, must be the receiver's too.
	Token string
	// Parallel bounds the file flows, and is at most [MaxParallel]. Zero means [DefaultParallel].
	Parallel int
	// ConnectTimeout bounds each dial, unless it is zero.
	ConnectTimeout time.Duration
	// Retry says how long to go on reconnecting.
	Retry retry.Policy
	// Exclude leaves out what matches, with all that is below it.
	Exclude []Exclusion
	// SkipSpecial leaves out devices, sockets and pipes, which otherwise fail.
	SkipSpecial bool

	// These may be nil, and are called concurrently.
	Progress func(progress.State)
	// Notice reports retries and waits. Its text may come from the peer, as may that of
	// Failed.
	Notice func(string)
	// Failed reports an entry that will not be stored. The other entries are still sent.
	Failed func(error)
	// Connected is called with each session's control flow. If sized is true, the group knows
	// how much remains, so the flow's outlook is meaningful.
	Connected func(control *api.Flow, sized bool)

	idleTimeout time.Duration
	version     byte // the highest protocol version to use
}

// A Result counts what is safely stored, and what is not.
type Result struct {
	Files, Folders, Links int
	// Present is how many of the files were there already.
	Present         int
	Skipped, Failed int
	// Size is that of the files, and Sent how much content crossed the network.
	Size, Sent progress.Bytes
	Elapsed    time.Duration
}

type sender struct {
	Request
	run      runID
	items    []*item
	counters counters
	reached  bool // a receiver has answered at least once
	// applied holds the patterns that have left something out.
	applied map[string]bool
	// waiting is why an item was last left for later.
	waiting atomic.Pointer[string]
}

// Send stores files at a [Receiver]. It returns nil only if all of them are there, checked and
// synced. The result is valid even with an error.
func Send(ctx context.Context, request Request) (Result, error) {
	began := time.Now()
	s := newSender(request)
	sources, err := sourcesOf(s.Paths)
	for i := 0; i < len(sources) && err == nil; i++ {
		err = s.list(ctx, &item{entry: entry{name: sources[i].name}, source: sources[i]})
	}
	for _, e := range s.Exclude {
		// It is easy to mistake where such a path starts.
		if err == nil && e.pattern[0] == '/' && !s.applied[e.pattern] {
			s.Notice(fmt.Sprintf("--exclude %s matches nothing; a path starts with an argument's last name, as in /%s/...", e.pattern, sources[0].name))
		}
	}
	if err == nil && len(s.items) > 0 {
		stop := s.showProgress(ctx, sources)
		err = s.runSessions(ctx)
		stop()
	}
	result := s.counters.result
	result.Elapsed = time.Since(began)
	switch {
	case err != nil:
	case result.Failed == 1:
		err = fmt.Errorf("1 entry is not stored: %w", s.counters.firstErr)
	case result.Failed > 1:
		err = fmt.Errorf("%d entries are not stored; the first: %w", result.Failed, s.counters.firstErr)
	}
	return result, err
}

func newSender(r Request) *sender {
	r.Parallel, r.idleTimeout, r.version = cmp.Or(r.Parallel, DefaultParallel), cmp.Or(r.idleTimeout, defaultIdleTimeout), cmp.Or(r.version, latestVersion)
	if r.Notice == nil {
		r.Notice = func(string) {}
	}
	if r.Failed == nil {
		r.Failed = func(error) {}
	}
	if r.Connected == nil {
		r.Connected = func(*api.Flow, bool) {}
	}
	s := &sender{Request: r, applied: map[string]bool{}, counters: counters{moving: map[*item]*api.Flow{}}}
	rand.Read(s.run[:])
	return s
}

func (s *sender) showProgress(ctx context.Context, sources []*source) (stop func()) {
	name := sources[0].name
	if len(sources) > 1 {
		name += fmt.Sprintf(" and %d more", len(sources)-1)
	}
	ctx, cancel := context.WithCancel(ctx)
	var showing sync.WaitGroup
	showing.Go(func() {
		for s.Progress != nil && ctx.Err() == nil {
			state := s.counters.state()
			state.Name = name
			s.Progress(state)
			_ = retry.Sleep(ctx, tick)
		}
	})
	return func() { cancel(); showing.Wait() }
}

// runSessions runs sessions until every item is stored or has failed, or until the retry
// policy gives up.
func (s *sender) runSessions(ctx context.Context) error {
	schedule, best := retry.Schedule{Policy: s.Retry}, s.counters.progressMark()
	for {
		err := s.session(ctx)
		r, refused := errors.AsType[*refusal](err)
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case errors.Is(err, errProtocol), errors.Is(err, errToken), refused && r.status != statusBusy:
			return err
		case !s.reached && (!s.Retry.FromStart || !retry.Transient(err)):
			return err
		}
		if best.advance(s.counters.progressMark()) {
			schedule.Progressed()
		}
		delay, final := schedule.Next(time.Now(), 0, err)
		if errors.Is(final, retry.ErrGaveUp) {
			return fmt.Errorf("%w; the same command resumes", final)
		} else if final != nil {
			return final
		}
		s.Notice(fmt.Sprintf("%v; retrying in %v", err, delay.Round(time.Millisecond)))
		if err := retry.Sleep(ctx, delay); err != nil {
			return err
		}
	}
}

func (s *sender) fail(it *item, err error) {
	err = fmt.Errorf("%s: %w", it.shown(), withoutPath(err))
	s.counters.fail(it, err)
	s.Failed(err)
}

// retryOrFail leaves an item for the next round if that may help, and otherwise fails it.
func (s *sender) retryOrFail(it *item, err error) {
	r, refused := errors.AsType[*refusal](err)
	switch {
	case refused && r.status == statusBusy, outOfDescriptors(err):
		s.waiting.Store(new(fmt.Sprintf("%s: waiting: %v", it.shown(), withoutPath(err))))
	case refused && r.status == statusAgain, errors.Is(err, errChanged):
		if it.tries++; it.tries == maxTries {
			s.fail(it, fmt.Errorf("%w, in the last of %d tries", err, maxTries))
		} else {
			s.Notice(fmt.Sprintf("%s: %v; it will be sent again", it.shown(), err))
		}
	default:
		s.fail(it, err)
	}
}
