package backup

import (
	"errors"
	"os"
	"runtime"
	"sync"
	"syscall"
)

// A syncer makes the names in folders durable. Files that end while their
// folder is being synced share its next sync.
type syncer struct {
	sync func(folder string) error

	mu      sync.Mutex
	folders map[string]*syncQueue
}

type syncQueue struct {
	turn  sync.Mutex
	users int          // under syncer.mu, as is next
	next  func() error // the sync that has not begun
}

// wait returns once a sync of the folder that began after the call has ended.
func (s *syncer) wait(folder string) error {
	s.mu.Lock()
	q := s.folders[folder]
	if q == nil {
		q = &syncQueue{}
		s.folders[folder] = q
	}
	if q.users++; q.next == nil {
		q.next = sync.OnceValue(func() error {
			q.turn.Lock()
			defer q.turn.Unlock()
			s.mu.Lock()
			q.next = nil
			s.mu.Unlock()
			return s.sync(folder)
		})
	}
	shared := q.next
	s.mu.Unlock()

	err := shared()
	s.mu.Lock()
	defer s.mu.Unlock()
	if q.users--; q.users == 0 {
		delete(s.folders, folder)
	}
	return err
}

// syncIn syncs a file or a folder, which it opens for reading. It ignores the failure on
// Windows and on some network file systems, which cannot sync such a file.
func syncIn(folder *os.Root, name string) error {
	file, err := folder.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	err = file.Sync()
	if runtime.GOOS == "windows" || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
