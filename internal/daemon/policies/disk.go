package policies

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
)

const (
	// A temporary file's name is hidden, so loading ignores any that a crash leaves.
	tempPrefix, tempSuffix = ".neatd-", ".tmp"

	readFlags = os.O_RDONLY | syscall.O_NONBLOCK // a FIFO must not make us wait
)

var errTooLarge = errors.New("the file is larger than 1 MiB; split it")

// An opener is [os.OpenFile] or [os.Root.OpenFile].
type opener func(string, int, fs.FileMode) (*os.File, error)

// readRegular reads a regular file of at most maxFileSize bytes. On success the text is never
// nil.
func readRegular(open opener, path string) ([]byte, fs.FileInfo, error) {
	f, err := open(path, readFlags, 0)
	if err != nil {
		return nil, nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, nil, err
	case !info.Mode().IsRegular():
		return nil, nil, errors.New("not a regular file")
	case info.Size() > maxFileSize:
		return nil, nil, errTooLarge
	}
	text, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	return text, info, err
}

// makeFolder is like [os.MkdirAll], but the new folders survive a power cut.
func makeFolder(dir string) error {
	parent := filepath.Dir(dir)
	if _, err := os.Lstat(dir); err == nil || parent == dir {
		return nil
	}
	if err := makeFolder(parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncFolder(os.OpenFile, parent)
}

func syncFolder(open opener, dir string) error {
	if runtime.GOOS == "windows" {
		return nil // Windows cannot sync a folder
	}
	f, err := open(dir, readFlags, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

// writeTempFile stores text under a new name, with the permissions of the file
// that it is to replace.
func writeTempFile(root *os.Root, replaces string, text []byte) (temp string, err error) {
	temp = tempPrefix + rand.Text() + tempSuffix
	f, err := root.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return "", err
	}
	defer func() {
		if err = errors.Join(err, f.Close()); err != nil {
			_ = root.Remove(temp)
		}
	}()
	if old, err := root.Lstat(replaces); err == nil && old.Mode().IsRegular() && old.Mode()&0o400 != 0 {
		_ = f.Chmod(old.Mode().Perm()) // not every file system has permissions
	}
	if _, err := f.Write(text); err != nil {
		return temp, err
	}
	return temp, f.Sync()
}

// removeTempFiles removes the temporary files that a crash has left. It ignores errors, since
// such files do no harm.
func removeTempFiles(dir string) {
	entries, _ := readDir(os.OpenFile, dir)
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, tempPrefix) && strings.HasSuffix(name, tempSuffix) {
			_ = os.Remove(filepath.Join(dir, name))
		}
	}
}
