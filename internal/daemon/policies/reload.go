package policies

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/neat-go/neat/policy"
)

const (
	// removalDelay is how long the list of files must stay the same before a missing file
	// counts as removed, and not as about to be copied back.
	removalDelay = 400 * time.Millisecond

	maxScans = 8
)

var errChanging = errors.New("the policy folder keeps changing; try again when the program that writes it is done")

// retryIfChanging repeats a step that failed because another program was writing to the
// folder.
func retryIfChanging(step func() error) (err error) {
	for range maxScans / 2 {
		if err = step(); !errors.Is(err, errChanging) {
			break
		}
	}
	return err
}

// stableScan scans the folder until two scans in a row agree, so that it never returns half of
// one ConfigMap and half of the next. The caller holds s.mu.
func (s *Store) stableScan() (*snapshot, error) {
	snap, settled := scan(s.dir), s.evaluated
	for range maxScans {
		if snap.lacksFilesOf(s.inForce) && !snap.sameNames(settled) {
			time.Sleep(removalDelay)
			settled, snap = snap, scan(s.dir)
			continue
		}
		again := scan(s.dir)
		if again.sameFiles(snap) {
			return again, nil
		}
		snap = again
	}
	return snap, errChanging
}

// checkSwap returns an error if the folder seems to be half-way through being replaced: it had
// policies, and now it is gone, or is a new folder without any.
func (s *Store) checkSwap(snap *snapshot) error {
	switch {
	case len(s.inForce.files) == 0, len(snap.files) > 0:
		return nil
	case snap.absent:
		return fmt.Errorf("the policy folder %q is gone; restore it", s.dir)
	case snap.folder.info != nil && !snap.folder.same(s.inForce.folder):
		return fmt.Errorf("the policy folder %q was replaced by one without policies; copy the files into it, or restart neatd to run without any", s.dir)
	}
	return nil
}

// compile loads the files as snap has them.
func (s *Store) compile(snap *snapshot, bundle *policy.Bundle) (*policy.Rules, error) {
	sources := policy.Sources{Builtin: true, Bundle: bundle}
	if !snap.absent {
		sources.PolicyDir, sources.CIBDir, sources.Overlay = s.dir, s.dir, snap.texts
	}
	rules, err := policy.Load(sources)
	switch {
	case errors.Is(err, fs.ErrNotExist) && snap.folder.info != nil, !snap.stillHolds(scan(s.dir)):
		return nil, errChanging
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return rules, nil
}

// reload puts the folder in force if it has changed and is valid. It returns the entries to
// watch for the next change, and false if it has to be called again.
func (s *Store) reload() (watchSet, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	snap, err := s.stableScan()
	if err != nil {
		s.keepRules(s.evaluated, err)
		return snap.watchSet, false
	}
	return snap.watchSet, s.evaluate(snap) == nil
}

// failureIsTransient reports whether the last load failed with a system error, such as a lack
// of descriptors, and not because of the files' content. No event signals the end of such a
// failure.
func (s *Store) failureIsTransient() bool {
	return errors.As(s.current.Load().status.Err, new(syscall.Errno))
}

// evaluate puts a snapshot in force if it has changed and is valid, and otherwise records why
// it is refused. It fails only with errChanging.
func (s *Store) evaluate(snap *snapshot) error {
	if fault := s.checkSwap(snap); fault != nil {
		s.keepRules(snap, fault)
		return nil
	}
	unchanged := snap.sameFiles(s.inForce)
	if unchanged && maps.Equal(snap.otherFiles, s.inForce.otherFiles) {
		s.keepRules(snap, nil)
		return nil
	}
	if !unchanged && snap.sameFiles(s.evaluated) && errors.Is(s.current.Load().status.Err, ErrInvalid) && !s.failureIsTransient() {
		return nil // as broken as before
	}
	rules, err := s.compile(snap, s.bundle)
	switch {
	case errors.Is(err, errChanging):
		return err
	case err != nil:
		s.keepRules(snap, err)
	case unchanged && slices.Equal(rules.Warnings(), s.Rules().Warnings()):
		s.keepRules(snap, nil)
	default:
		s.enforce(snap, rules)
	}
	return nil
}
