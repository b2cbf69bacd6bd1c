// Package meter measures traffic in a lab: the goodput of a bulk transfer, and
// the delay that a small ping sees beside it.
package meter

import (
	"io"
	"sort"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

// resolution is the spacing of a Sink's records, which bounds their memory.
const resolution = 5 * time.Millisecond

// Send writes to w until that fails, and returns the error. Close the
// connection, or give it a deadline, to stop it.
func Send(w io.Writer) error {
	chunk := make([]byte, 64<<10)
	for {
		if _, err := w.Write(chunk); err != nil {
			return err
		}
	}
}

// A Sink discards what is written to it and records how much came when. Feed
// it with [io.Copy]. The zero Sink is ready, and safe for concurrent use.
type Sink struct {
	mu      sync.Mutex
	records []record
}

// A record holds the total up to the end of one interval of the resolution.
type record struct {
	at    time.Time
	total int64
}

func (s *Sink) Write(p []byte) (int, error) {
	s.Count(int64(len(p)))
	return len(p), nil
}

// Count records bytes that were just read elsewhere, as in another process.
func (s *Sink) Count(bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.add(time.Now(), bytes)
}

func (s *Sink) add(now time.Time, bytes int64) {
	switch last := len(s.records) - 1; {
	case last < 0:
		s.records = append(s.records, record{now, bytes})
	case now.Sub(s.records[last].at) < resolution:
		s.records[last].total += bytes
	default:
		s.records = append(s.records, record{now, s.records[last].total + bytes})
	}
}

// Bytes returns how much had arrived before t.
func (s *Sink) Bytes(t time.Time) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := sort.Search(len(s.records), func(i int) bool { return !s.records[i].at.Before(t) })
	if n == 0 {
		return 0
	}
	return s.records[n-1].total
}

// Rate returns the goodput between two times.
func (s *Sink) Rate(from, to time.Time) netem.Rate {
	return netem.RateOf(s.Bytes(to)-s.Bytes(from), to.Sub(from))
}
