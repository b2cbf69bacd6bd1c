//go:build !linux

package backup

import (
	"errors"
	"io/fs"
	"math"
	"os"
)

func freeSpace(*os.File) int64 { return math.MaxInt64 }

func changeTime(fs.FileInfo) int64 { return 0 }

func descriptorLimit() int64 { return math.MaxInt32 }

func (s *store) openWithoutLinks(string) *os.Root { return nil }

func (s *store) move(partials *openFolder, from string, to *destination, replace bool) error {
	if replace {
		return s.root.Rename(partials.name+"/"+from, to.name)
	}
	// A link, unlike a rename, fails if the name is taken.
	if err := s.root.Link(partials.name+"/"+from, to.name); err != nil {
		return err
	}
	return partials.Remove(from)
}

func canSyncAll(*os.File) bool { return false }

func syncFileSystem(*os.File) error { return errors.ErrUnsupported }
