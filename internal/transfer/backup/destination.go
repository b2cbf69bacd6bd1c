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

// A destination is where an entry belongs: its open folder, its name in that folder, and the
// file that has the name now. Working from the folder keeps the cost the same at any depth.
type destination struct {
	folder     *openFolder
	name, base string      // below the store's folder, and in this one
	existing   fs.FileInfo // nil if the name is free
}

func (p *destination) close() { p.folder.release() }

// refresh updates existing.
func (p *destination) refresh() (err error) {
	if p.existing, err = p.folder.Lstat(p.base); errors.Is(err, fs.ErrNotExist) {
		p.existing, err = nil, nil
	}
	return err
}

// locate returns the destination of a name. It fails unless each parent is a real folder,
// since os.Root would follow a link that a sender made, even to the partial files.
func (s *store) locate(name string) (*destination, error) {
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
	p := &destination{folder: folder, name: name, base: path.Base(name)}
	if err = p.refresh(); err == nil && os.SameFile(p.existing, s.work) {
		err = errWorkFolder
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}
