package backup

import (
	"syscall"

	"github.com/neat-go/neat/internal/util/errno"
	"github.com/neat-go/neat/internal/util/progress"
)

const (
	// spareDescriptors are left for the process itself, its listeners and control flows.
	spareDescriptors = 32
	// descriptorsPerFile covers a flow, its file, and the folders that are open to name it.
	descriptorsPerFile = 4
)

// filesAtOnce is how many files this process has descriptors for, if it wants that many.
func filesAtOnce(wanted int64) int64 {
	return max(min(wanted, (descriptorLimit()-spareDescriptors)/descriptorsPerFile), 1)
}

func outOfDescriptors(err error) bool { return errno.Is(err, syscall.EMFILE, syscall.ENFILE) }

// reserve sets room aside for a file, so that files which would each fit do not
// fill the disk together, and all fail.
func (s *store) reserve(needed int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A file writes before it gives its room back, so in this order nothing is counted as free twice.
	promised := s.reserved.Load()
	if free := max(freeSpace(s.top)-promised, 0); needed > free {
		return refuse(verdictFull, "%v are needed, and %v are free", progress.Bytes(needed), progress.Bytes(free))
	}
	s.reserved.Add(needed)
	return nil
}
