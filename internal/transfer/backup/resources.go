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

// filesAtOnce returns wanted, or fewer if this process lacks the descriptors for that many
// files.
func filesAtOnce(wanted int64) int64 {
	return max(min(wanted, (descriptorLimit()-spareDescriptors)/descriptorsPerFile), 1)
}

func outOfDescriptors(err error) bool { return errno.Is(err, syscall.EMFILE, syscall.ENFILE) }

// reserve sets disk space aside for a file. Without that, files that would each fit could fill
// the disk together, and all fail.
func (s *store) reserve(needed int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A file's data is written before its reservation shrinks. Reading the reservations first
	// therefore never overestimates the free space.
	promised := s.reserved.Load()
	if free := max(freeSpace(s.top)-promised, 0); needed > free {
		return refuse(statusFull, "%v are needed, and %v are free", progress.Bytes(needed), progress.Bytes(free))
	}
	s.reserved.Add(needed)
	return nil
}
