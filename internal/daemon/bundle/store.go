package bundle

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// storedName is the file that holds the archive as the server sent it, with its signature. The
// name carries the version of this format.
const storedName = "bundle.v1.tar.gz"

func (p *Poller) storedPath() string { return filepath.Join(p.config.StateDir, storedName) }

// restore applies the stored bundle, if there is any. It verifies the bundle again, since the
// key may have been withdrawn.
func (p *Poller) restore() error {
	archive, err := readFile(p.storedPath(), maxArchiveSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		err = p.apply(archive)
	}
	if err != nil {
		return fmt.Errorf("the kept bundle %q: %w", p.storedPath(), err)
	}
	p.stored = p.applied
	return nil
}

// store replaces the stored bundle atomically, so that a crash leaves either the old or the
// new bundle.
func (p *Poller) store(archive []byte) error {
	if err := os.MkdirAll(p.config.StateDir, 0o700); err != nil {
		return err
	}
	temp := p.storedPath() + ".new" // a fixed name, so that crashes leave at most one such file
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(temp)
	_, err = f.Write(archive)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(temp, p.storedPath()); err != nil {
		return err
	}
	if dir, err := os.Open(p.config.StateDir); err == nil {
		_ = dir.Sync() // not every system can; a power cut then brings back the old bundle
		dir.Close()
	}
	return nil
}

func readFile(path string, limit int) ([]byte, error) {
	// Opening a FIFO would wait for a writer.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return readAll(f, limit)
}
