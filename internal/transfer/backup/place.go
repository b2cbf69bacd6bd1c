package backup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strings"
)

var errWorkFolder = fmt.Errorf("the name %s is kept for partial files; send the folder that holds it, or rename it", workFolder)

// A place is where an entry belongs: its open folder, its name in that, and what
// has the name now. Working from the folder keeps the cost the same at any depth.
type place struct {
	folder     *openFolder
	name, base string      // below the store's folder, and in this one
	there      fs.FileInfo // nil if the name is free
}

func (p *place) close() { p.folder.release() }

// refresh looks again at what has the name.
func (p *place) refresh() (err error) {
	if p.there, err = p.folder.Lstat(p.base); errors.Is(err, fs.ErrNotExist) {
		p.there, err = nil, nil
	}
	return err
}

// locate fails unless the way to a name is all real folders: os.Root would follow
// a link that a sender made, even to the partial files.
func (s *store) locate(name string) (*place, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	if _, err := filepath.Localize(name); err != nil && runtime.GOOS == "windows" {
		return nil, errors.New("the name is not allowed on Windows")
	}
	folder, err := s.folderCache.get(path.Dir(name), func() (*os.Root, error) {
		top, _, _ := strings.Cut(path.Dir(name), "/")
		if info, err := s.root.Lstat(top); err == nil && os.SameFile(info, s.work) {
			return nil, errWorkFolder
		}
		return s.walkTo(path.Dir(name))
	})
	if err != nil {
		return nil, err
	}
	p := &place{folder: folder, name: name, base: path.Base(name)}
	if err = p.refresh(); err == nil && os.SameFile(p.there, s.work) {
		err = errWorkFolder
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}
