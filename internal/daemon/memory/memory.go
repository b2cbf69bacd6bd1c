// Package memory is the daemon's CIB: what each user's programs have learnt about paths, kept
// across restarts. docs/storage.md describes it.
package memory

import (
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/neat-go/neat/cib"
)

// A Store holds path records by user. It is safe for concurrent use. Only Open
// and Close wait for the disk.
type Store struct {
	log *slog.Logger

	saveMu  sync.Mutex // taken before mu
	disk    *disk      // nil if nothing is stored, and after Close
	failing bool       // the latest save failed

	mu      sync.Mutex
	table   *table
	saving  bool        // changes are still to be written
	pending *time.Timer // the next save, if one is due
}

// Open returns the records stored in stateDir, which it creates if need be. An empty stateDir
// keeps them in memory only. Dials work without the CIB, so a damaged store or a full disk is
// only logged; Open fails only with [ErrLocked].
func Open(stateDir string, log *slog.Logger) (*Store, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	s := &Store{log: log, table: newTable(os.Geteuid())}
	if stateDir == "" {
		return s, nil
	}
	s.disk, s.saving = newDisk(stateDir, log), true
	records, err := s.disk.load()
	if err != nil {
		_ = s.disk.close() // nothing was written
		return nil, err
	}
	s.table.restore(records, time.Now())
	return s, nil
}

// Path returns a user's own record of a path or, if they have none, that of root or of the
// daemon's owner. The result is empty if there is neither.
func (s *Store) Path(uid int, key cib.PathKey, now time.Time) cib.Path {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, source := range [...]int{uid, 0, s.table.owner} {
		if e := s.table.find(source, key); e != nil && !e.path.Expired(now) {
			return e.path
		}
	}
	return cib.Path{Key: key}
}

// Record notes how a user's attempt on a path ended, and what it measured. It
// ignores a key that no real path has, an unknown outcome, and absurd figures.
func (s *Store) Record(uid int, key cib.PathKey, outcome cib.Outcome, m cib.Measurement, now time.Time) {
	if outcome == cib.Succeeded || outcome == cib.Failed || outcome == cib.Stalled {
		s.update(uid, key, now, func(p *cib.Path) { p.Record(outcome, plausible(m), now) })
	}
}

// Measure adds what a user's connection showed in use, and leaves the path's
// standing alone. It ignores what Record ignores.
func (s *Store) Measure(uid int, key cib.PathKey, m cib.Measurement, now time.Time) {
	if m = plausible(m); m != (cib.Measurement{}) {
		s.update(uid, key, now, func(p *cib.Path) { p.Measure(m, now) })
	}
}

func (s *Store) update(uid int, key cib.PathKey, now time.Time, change func(*cib.Path)) {
	if !validKey(key) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.table.touch(uid, key, now); e != nil {
		change(&e.path)
		s.saveAfter(saveDelay)
	}
}

// Paths returns a user's own records, the most recently updated first.
func (s *Store) Paths(uid int, now time.Time) []cib.Path {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.paths(uid, now)
}

// Len counts the records of all users. An expired record counts until a later update removes
// it.
func (s *Store) Len() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.size
}
