package backup

import (
	"os"
	"path"
	"sync"
	"sync/atomic"
	"time"
)

// folderReuse is how long an open folder is reused for its name. It is short, since the
// folder's owner may move the folder.
const folderReuse = 100 * time.Millisecond

// An openFolder is shared by the requests that work in it, and closed when the last of them
// releases it.
type openFolder struct {
	*os.Root
	file   *os.File // the same folder
	name   string
	opened time.Time
	users  atomic.Int64
}

func (f *openFolder) release() {
	if f != nil && f.users.Add(-1) == 0 {
		_, _ = f.file.Close(), f.Close() // nothing was written to them
	}
}

// A folderCache keeps the latest folder open, as entries come folder by folder.
type folderCache struct {
	mu     sync.Mutex
	latest *openFolder
}

// get returns a folder, which the caller must release. It calls open unless that folder is
// cached.
func (c *folderCache) get(name string, open func() (*os.Root, error)) (*openFolder, error) {
	c.mu.Lock()
	if f := c.latest; f != nil && f.name == name && time.Since(f.opened) < folderReuse {
		f.users.Add(1)
		c.mu.Unlock()
		return f, nil
	}
	c.mu.Unlock()
	root, err := open()
	if err != nil {
		return nil, err
	}
	file, err := root.Open(".")
	if err != nil {
		_ = root.Close()
		return nil, err
	}
	f := &openFolder{Root: root, file: file, name: name, opened: time.Now()}
	f.users.Store(2) // the caller and the cache
	c.set(f)
	return f, nil
}

func (c *folderCache) set(f *openFolder) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.latest.release()
	c.latest = f
}

// partials opens the folder of partial files.
func (s *store) partials() (*openFolder, error) {
	return s.workCache.get(partialFolder, func() (*os.Root, error) {
		_ = s.root.MkdirAll(partialFolder, 0o700) // someone may have removed it
		return s.root.OpenRoot(partialFolder)
	})
}

// walkTo opens a folder without following any symbolic link. Where the system cannot enforce
// that, it opens one path element at a time.
func (s *store) walkTo(name string) (*os.Root, error) {
	if name == "." {
		return s.root.OpenRoot(name)
	}
	if folder := s.openWithoutLinks(name); folder != nil {
		return folder, nil
	}
	parent, err := s.walkTo(path.Dir(name))
	if err != nil {
		return nil, err
	}
	defer parent.Close()
	if info, err := parent.Lstat(path.Base(name)); err != nil {
		return nil, err
	} else if !info.IsDir() {
		return nil, refuse(statusExists, "%s is there, and is no folder", name)
	}
	return parent.OpenRoot(path.Base(name))
}
