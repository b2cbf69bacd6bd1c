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
	reserved               atomic.Int64 // bytes that files on their way in have yet to write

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
	folder, err := os.Open(parent)
	if err != nil {
		return err
	}
	defer folder.Close()
	return syncReadOnly(folder)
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

// syncAll syncs the whole file system, and reports whether that vouches for all that was
// written. A failed write is reported only once, and may be of any file. So from then
// on each file is synced by itself, which tells.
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
	folder, err := newOpenFolder(root, name)
	if err != nil {
		return err
	}
	defer folder.release()
	return syncReadOnly(folder.file)
}

// mayReplace says why a file or link cannot take the place of what is there.
func (s *store) mayReplace(at *place) error {
	switch there := at.there; {
	case there == nil:
		return nil
	case !there.Mode().IsRegular() && there.Mode().Type() != fs.ModeSymlink:
		return refuse(verdictExists, "a folder or special file has this name, and is never replaced")
	case !s.overwrite:
		return refuse(verdictExists, "a different file has this name; neat receive replaces it only with --overwrite")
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
		err = refuse(verdictExists, "the file system cannot tell this name from another that is there")
	}
	return err
}

// holds reports whether the file that is there has the entry's content. If
// so the caller syncs it: whoever wrote it may not have.
func (s *store) holds(ctx context.Context, e entry, want digest, at *place) (bool, error) {
	there := at.there
	if !couldBe(e, there) {
		return false, nil
	}
	file, err := at.folder.OpenFile(at.base, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !os.SameFile(info, there) {
		return false, refuse(verdictBusy, "the file is being replaced")
	}
	sum, err := hashStart(ctx, file, e.size)
	if err != nil || digestOf(sum) != want {
		return false, err
	}
	if s.overwrite && (there.Mode().Perm() != e.storedMode() || !there.ModTime().Equal(e.modified)) {
		if err := stamp(file, at.folder, at.base, e); err != nil {
			return false, err
		}
	}
	return true, nil
}

func couldBe(e entry, there fs.FileInfo) bool {
	return there != nil && there.Mode().IsRegular() && there.Size() == e.size
}

// storedMode leaves the receiver able to compare files and to fill folders.
func (e entry) storedMode() fs.FileMode {
	if e.kind == kindFolder {
		return e.mode | 0o700
	}
	return e.mode | 0o400
}

// stamp gives an open file, which has that name in that folder, the entry's mode and time.
func stamp(file *os.File, folder *openFolder, name string, e entry) error {
	if err := ifPossible(file.Chmod(e.storedMode())); err != nil {
		return err
	}
	return setTime(folder, name, e.modified)
}

// setTime keeps within the years 1678 to 2262. Package os would wrap others around.
func setTime(folder *openFolder, name string, modified time.Time) error {
	return ifPossible(folder.Chtimes(name, time.Time{}, time.Unix(0, int64(modified.Sub(time.Unix(0, 0)))))) // Sub saturates
}

// ifPossible forgives a file system without modes or times, such as FAT.
func ifPossible(err error) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
