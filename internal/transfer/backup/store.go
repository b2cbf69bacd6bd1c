package backup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/gofrs/flock"
)

// A store is the receiver's folder. It is safe for concurrent use.
type store struct {
	root      *os.Root
	top       *os.File // the same folder, to ask for its free space
	lock      *flock.Flock
	work      fs.FileInfo // of workFolder
	overwrite bool
	foldsCase bool // the file system takes a and A for one name
	syncer    syncer
	// folderCache has the latest folder of an entry, and workCache that of the partial files.
	folderCache, workCache folderCache
	reserved               atomic.Int64 // bytes that incoming files have yet to write

	syncingAll sync.Mutex
	syncsAll   bool // syncAll works here

	mu      sync.Mutex
	claimed map[string]bool // the partial files in use
}

func openStore(dir string, overwrite bool) (_ *store, err error) {
	s := &store{overwrite: overwrite, claimed: map[string]bool{}}
	s.syncer = syncer{sync: s.syncFolder, folders: map[string]*syncQueue{}}
	if err := makeDurably(dir); err != nil {
		return nil, fmt.Errorf("%w; give a folder that you may write in", err)
	}
	if s.root, err = os.OpenRoot(dir); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if s.top, err = s.root.Open("."); err != nil {
		return nil, err
	}
	if err := s.root.MkdirAll(partialFolder, 0o700); err != nil {
		return nil, fmt.Errorf("cannot write in %s: %w", dir, err)
	}
	if s.work, err = s.root.Stat(workFolder); err != nil {
		return nil, err
	}
	s.lock = flock.New(filepath.Join(dir, workFolder, "lock"))
	if locked, err := s.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, fmt.Errorf("another neat receive uses %s; stop it, or choose another folder", dir)
	}
	_, missing := s.root.Lstat(workFolder + "/LOCK")
	s.foldsCase, s.syncsAll = missing == nil, canSyncAll(s.top)
	return s, nil
}

// makeDurably makes a folder and its parents, so that they survive a power cut.
func makeDurably(dir string) error {
	parent := filepath.Dir(filepath.Clean(dir))
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDurably(parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o777); err != nil {
		return err
	}
	folder, err := os.OpenRoot(parent)
	if err != nil {
		return err
	}
	defer folder.Close()
	return syncIn(folder, ".")
}

func (s *store) close() {
	if s.lock != nil {
		_ = s.lock.Close()
	}
	s.closeFolders()
	_ = s.top.Close()
	_ = s.root.Close()
}

func (s *store) closeFolders() {
	s.folderCache.set(nil)
	s.workCache.set(nil)
}

// syncAll syncs the whole file system, and reports whether all that was written is now
// durable. The kernel reports a failed write only once, and does not name the file. So after
// one failure syncAll always returns false, and each file is synced by itself.
func (s *store) syncAll() bool {
	s.syncingAll.Lock()
	defer s.syncingAll.Unlock()
	s.syncsAll = s.syncsAll && syncFileSystem(s.top) == nil
	return s.syncsAll
}

func (s *store) syncFolder(name string) error {
	root, err := s.walkTo(name)
	if err != nil {
		return err
	}
	defer root.Close()
	return syncIn(root, ".")
}

// mayReplace returns an error unless a file or link may replace what is at a destination.
func (s *store) mayReplace(at *destination) error {
	switch existing := at.existing; {
	case existing == nil:
		return nil
	case !existing.Mode().IsRegular() && existing.Mode().Type() != fs.ModeSymlink:
		return refuse(statusExists, "a folder or special file has this name, and is never replaced")
	case !s.overwrite:
		return refuse(statusExists, "a different file has this name; neat receive replaces it only with --overwrite")
	case !s.foldsCase:
		return nil
	}
	// Of a and A in one backup, the second must not replace the first.
	folder, err := at.folder.Open(".")
	if err != nil {
		return err
	}
	defer folder.Close()
	names, err := folder.Readdirnames(0)
	if err == nil && !slices.Contains(names, at.base) {
		err = refuse(statusExists, "the file system cannot tell this name from another that is there")
	}
	return err
}

// hasSameContent reports whether the existing file has the entry's content. If so, the caller
// syncs it, since its writer may not have.
func (s *store) hasSameContent(ctx context.Context, e entry, want digest, at *destination) (bool, error) {
	existing := at.existing
	if !hasSameSize(e, existing) {
		return false, nil
	}
	file, err := at.folder.OpenFile(at.base, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !os.SameFile(info, existing) {
		return false, refuse(statusBusy, "the file is being replaced")
	}
	sum, err := hashPrefix(ctx, file, e.size)
	if err != nil || digestOf(sum) != want {
		return false, err
	}
	if s.overwrite && (existing.Mode().Perm() != e.storedMode() || !existing.ModTime().Equal(e.modified)) {
		if err := setModeAndTime(file, at.folder, at.base, e); err != nil {
			return false, err
		}
	}
	return true, nil
}

func hasSameSize(e entry, existing fs.FileInfo) bool {
	return existing != nil && existing.Mode().IsRegular() && existing.Size() == e.size
}

// storedMode returns the entry's mode, plus the permissions that the receiver needs to compare
// files and to fill folders.
func (e entry) storedMode() fs.FileMode {
	if e.kind == kindFolder {
		return e.mode | 0o700
	}
	return e.mode | 0o400
}

// setModeAndTime gives an open file, which has that name in that folder, the entry's mode and
// time.
func setModeAndTime(file *os.File, folder *openFolder, name string, e entry) error {
	if err := ignoreUnsupported(file.Chmod(e.storedMode())); err != nil {
		return err
	}
	return setTime(folder, name, e.modified)
}

// setTime sets a modification time. It clamps the time to the years 1678 to 2262, since
// package os would wrap other times around.
func setTime(folder *openFolder, name string, modified time.Time) error {
	return ignoreUnsupported(folder.Chtimes(name, time.Time{}, time.Unix(0, int64(modified.Sub(time.Unix(0, 0)))))) // Sub saturates
}

// ignoreUnsupported drops the errors of a file system without modes or times, such as FAT.
func ignoreUnsupported(err error) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
