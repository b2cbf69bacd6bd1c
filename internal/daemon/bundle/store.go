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
