package download

import (
	"errors"
	"io/fs"
	"os"
)

// openOwn opens a file for reading and writing, but not through a link or
// anything else that could make our writes land in another file.
func openOwn(path string, flag int, perm fs.FileMode) (*os.File, error) {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return nil, foreignError(path)
	}
	f, err := os.OpenFile(path, os.O_RDWR|noFollow|flag, perm) //nolint:gosec // It is beside the user's target.
	if err != nil {
		return nil, err
	}
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() || looksPlanted(path, info) {
		_ = f.Close()
		return nil, foreignError(path)
	}
	return f, nil
}

// stillNamed reports whether the name by which f was opened still leads to it.
func stillNamed(f *os.File) bool {
	named, err := os.Lstat(f.Name())
	return err == nil && isOpenOn(f, named)
}

// renameNew renames a file unless the new name is taken.
func renameNew(from, to string) error {
	// A link, unlike a rename, fails if the name exists.
	if os.Link(from, to) == nil {
		return os.Remove(from)
	}
	if _, err := os.Lstat(to); !errors.Is(err, fs.ErrNotExist) {
		return existsError(to)
	}
	return os.Rename(from, to) // the file system has no hard links
}

// syncFolder makes the names beside path durable, where that can be done: not
// on Windows, on some network file systems, or in a folder we may not list.
func syncFolder(path string) {
	if folder, err := os.Open(folderOf(path)); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
}
