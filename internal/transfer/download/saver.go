package download

import (
	"os"
	"time"
)

// saveInterval is about the most of a transfer that a crash can cost.
const saveInterval = 5 * time.Second

// A saver brings a sidecar up to date with its part. During a transfer it works
// in the background, since a pause in reading would idle the link and mislead
// the congestion controller. The zero value has a save due.
type saver struct {
	last    time.Time
	running chan error // nil if no save is under way
	// failed is final: after a failed sync, the next may report success for
	// data that the system has thrown away.
	failed error
}

// saveIfDue starts a save in the background, and reports an earlier one's failure.
func (s *saver) saveIfDue(data *os.File, to sidecar, r record) error {
	if time.Since(s.last) < saveInterval || s.running != nil && len(s.running) == 0 {
		return nil
	}
	return s.start(data, to, r)
}

// save returns when the data and its record are on disk.
func (s *saver) save(data *os.File, to sidecar, r record) error {
	if err := s.start(data, to, r); err != nil {
		return err
	}
	return s.wait()
}

func (s *saver) start(data *os.File, to sidecar, r record) error {
	if err := s.wait(); err != nil {
		return err
	}
	done := make(chan error, 1)
	s.last, s.running = time.Now(), done
	go func() {
		err := data.Sync()
		if err == nil {
			err = to.write(r)
		}
		done <- err
	}()
	return nil
}

// wait lets a save that is under way finish.
func (s *saver) wait() error {
	if s.running != nil {
		s.failed, s.running = <-s.running, nil
	}
	return s.failed
}
