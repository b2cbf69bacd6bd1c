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
	// maxTries gives up on a file that is written to all the time.
	maxTries = 3
	// tick is how often progress is told, and the group's size put right.
	tick = 200 * time.Millisecond
)

// A Request says what to send, and how.
type Request struct {
	// Paths are files and folders. Each is stored under its last name.
	Paths   []string
	Address string
	// Options are the intent of every flow. The sizes are set here.
	Options []api.Option
	// Grouped says that Options name a group. If not, the flows get one of
	// their own where that can be had.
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
	// Notice tells of retries and waits. It may hold a peer's text, as may Failed.
	Notice func(string)
	// Failed tells of an entry that will not be stored. The rest goes on.
	Failed func(error)
	// Connected gives each session's control flow. With sized, the group knows
	// how much remains, and the flow's outlook means something.
	Connected func(control *api.Flow, sized bool)

	patience time.Duration
	version  byte // the highest that it speaks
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
	run     runID
	items   []*item
	tally   tally
	greeted bool // a receiver has been there
	// applied holds the patterns that have left something out.
	applied map[string]bool
	// waiting is why an item was last left for later.
	waiting atomic.Pointer[string]
}

// Send stores files at a [Receiver]. It returns nil only if all of them are
// there, checked and synced. The result also counts after an error.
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
		err = s.persist(ctx)
		stop()
	}
	result := s.tally.result
	result.Elapsed = time.Since(began)
	switch {
	case err != nil:
	case result.Failed == 1:
		err = fmt.Errorf("1 entry is not stored: %w", s.tally.firstErr)
	case result.Failed > 1:
		err = fmt.Errorf("%d entries are not stored; the first: %w", result.Failed, s.tally.firstErr)
	}
	return result, err
}

func newSender(r Request) *sender {
	r.Parallel, r.patience, r.version = cmp.Or(r.Parallel, DefaultParallel), cmp.Or(r.patience, defaultPatience), cmp.Or(r.version, latestVersion)
	if r.Notice == nil {
		r.Notice = func(string) {}
	}
	if r.Failed == nil {
		r.Failed = func(error) {}
	}
	if r.Connected == nil {
		r.Connected = func(*api.Flow, bool) {}
	}
	s := &sender{Request: r, applied: map[string]bool{}, tally: tally{moving: map[*item]*api.Flow{}}}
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
			state := s.tally.state()
			state.Name = name
			s.Progress(state)
			_ = retry.Sleep(ctx, tick)
		}
	})
	return func() { cancel(); showing.Wait() }
}

// persist runs sessions until one has settled every item.
func (s *sender) persist(ctx context.Context) error {
	schedule, best := retry.Schedule{Policy: s.Retry}, s.tally.headway()
	for {
		err := s.session(ctx)
		r, refused := errors.AsType[*refusal](err)
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case errors.Is(err, errProtocol), errors.Is(err, errToken), refused && r.verdict != verdictBusy:
			return err
		case !s.greeted && (!s.Retry.FromStart || !retry.Transient(err)):
			return err
		}
		if best.advance(s.tally.headway()) {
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
	s.tally.fail(it, err)
	s.Failed(err)
}

// setBack gives an item up, or leaves it for the next round if that may help.
func (s *sender) setBack(it *item, err error) {
	r, refused := errors.AsType[*refusal](err)
	switch {
	case refused && r.verdict == verdictBusy, outOfDescriptors(err):
		s.waiting.Store(new(fmt.Sprintf("%s: waiting: %v", it.shown(), withoutPath(err))))
	case refused && r.verdict == verdictAgain, errors.Is(err, errChanged):
		if it.tries++; it.tries == maxTries {
			s.fail(it, fmt.Errorf("%w, in the last of %d tries", err, maxTries))
		} else {
			s.Notice(fmt.Sprintf("%s: %v; it will be sent again", it.shown(), err))
		}
	default:
		s.fail(it, err)
	}
}
