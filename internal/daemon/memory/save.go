package memory

import (
	"errors"
	"time"
)

const (
	// saveDelay is about the most that a crash loses.
	saveDelay = 2 * time.Second

	// retryDelay is longer because a retry writes every record.
	retryDelay = 30 * time.Second
)

// saveAfter schedules a save, unless a save is scheduled already. The caller holds s.mu.
func (s *Store) saveAfter(delay time.Duration) {
	if s.saving && s.pending == nil {
		s.pending = time.AfterFunc(delay, s.saveInBackground)
	}
}

func (s *Store) saveInBackground() {
	s.saveMu.Lock()
	defer s.saveMu.Unlock()
	if s.disk == nil {
		return
	}
	err := s.save()
	switch {
	case err != nil && !s.failing:
		s.log.Error("cannot store the CIB; it goes on in memory, and storing will be retried", "error", err)
	case err == nil && s.failing:
		s.log.Info("the CIB is being stored again")
	}
	s.failing = err != nil

	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending = nil
	if s.failing {
		s.saveAfter(retryDelay)
	} else if s.table.unsaved() {
		s.saveAfter(saveDelay)
	}
}

// save writes the changes to disk. The caller holds s.saveMu. It takes s.mu only to copy the
// changes, so dials never wait for the disk.
func (s *Store) save() error {
	s.mu.Lock()
	changes := s.table.takeChanges(s.disk.needsAll())
	s.mu.Unlock()
	return s.disk.write(changes)
}

// Close writes what is not yet stored and releases the state folder. The Store
// goes on working, in memory.
func (s *Store) Close() error {
	s.saveMu.Lock()
	defer s.saveMu.Unlock()
	if s.disk == nil {
		return nil
	}
	s.mu.Lock()
	s.saving = false
	if s.pending != nil {
		s.pending.Stop()
	}
	unsaved := s.failing || s.table.unsaved()
	s.mu.Unlock()

	var err error
	if unsaved {
		err = s.save()
	}
	err = errors.Join(err, s.disk.close())
	s.disk = nil
	return err
}
