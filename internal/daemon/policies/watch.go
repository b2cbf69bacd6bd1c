package policies

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"syscall"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/neat-go/neat/internal/transfer/retry"
)

// With removalDelay, these keep a reload within a second of its cause.
const (
	quietDelay   = 50 * time.Millisecond  // lets a writer finish
	maxDelay     = 250 * time.Millisecond // bounds the wait for a writer that never pauses
	pollInterval = 400 * time.Millisecond
)

// maxRetryPause bounds the wait between reloads after a transient failure.
const maxRetryPause = 5 * time.Second

// Run reloads the folder whenever it changes, until ctx ends. Call it once.
func (s *Store) Run(ctx context.Context) {
	var watched watchSet
	for pause := pollInterval; ctx.Err() == nil; {
		// Watching starts before reading, so no change falls between the two. A watch follows
		// a folder that is moved away, so each round makes new watches.
		watcher, err := s.watch(watched)
		s.notePolling(err)
		wanted, done := s.reload()
		switch {
		case err != nil:
			_ = retry.Sleep(ctx, pollInterval)
		case !done || !maps.Equal(wanted, watched):
			_ = retry.Sleep(ctx, quietDelay)
		case s.failureIsTransient():
			limited, cancel := context.WithTimeout(ctx, pause)
			awaitChange(limited, watcher, watched)
			cancel()
			pause = min(2*pause, maxRetryPause)
		default:
			pause = pollInterval
			awaitChange(ctx, watcher, watched)
		}
		if watcher != nil {
			_ = watcher.Close()
		}
		watched = wanted
	}
}

func (s *Store) watch(set watchSet) (*fsnotify.Watcher, error) {
	watcher, err := s.newWatcher()
	if err != nil {
		return nil, err
	}
	for dir := range set.folders() {
		// A missing folder's return is announced in its parent.
		if err := watcher.Add(dir); err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) {
			return watcher, fmt.Errorf("watch %q: %w", dir, err)
		}
	}
	return watcher, nil
}

func (s *Store) notePolling(cause error) {
	switch was := s.polling.Swap(cause != nil); {
	case cause != nil && !was:
		s.log.Warn("cannot watch the policy folder, so it is polled; see sysctl fs.inotify.max_user_instances and max_user_watches", "error", cause)
	case cause == nil && was:
		s.log.Info("the policy folder is being watched again")
	}
}

// awaitChange returns when a burst of changes is over, or has lasted maxDelay.
func awaitChange(ctx context.Context, watcher *fsnotify.Watcher, set watchSet) {
	var quiet, overdue <-chan time.Time
	for {
		select {
		case event, ok := <-watcher.Events:
			if ok && !set.affectedBy(event) {
				continue
			}
		case <-watcher.Errors: // any error may mean lost events, which a reload makes up for
		case <-quiet:
			return
		case <-overdue:
			return
		case <-ctx.Done():
			return
		}
		quiet = time.After(quietDelay)
		if overdue == nil {
			overdue = time.After(maxDelay)
		}
	}
}
