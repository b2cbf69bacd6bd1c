package download

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

const (
	// maxSidecar leaves room for the records of later versions.
	maxSidecar = 1 << 20
	// lockTries bounds the race with downloads that are just ending.
	lockTries = 10
)

// A sidecar is the open file beside a part. It marks the part as ours, holds
// its record, and carries the lock that keeps other downloads away.
type sidecar struct{ file *os.File }

// lockSidecar opens or creates a sidecar. The system drops the lock with the
// process, so none is ever stale.
func lockSidecar(path string) (sidecar, error) {
	for range lockTries {
		f, err := openOwn(path, os.O_CREATE|os.O_EXCL, 0o600)
		if errors.Is(err, fs.ErrExist) {
			if f, err = openOwn(path, 0, 0); errors.Is(err, fs.ErrNotExist) {
				continue
			}
		}
		if err != nil {
			return sidecar{}, err
		}
		// The last holder may have removed the file between open and lock.
		if err = tryLock(f); err == nil && stillNamed(f) {
			return sidecar{f}, nil
		}
		_ = f.Close()
		if err != nil {
			return sidecar{}, err
		}
	}
	return sidecar{}, errBusy
}

// read returns the record. found is false if no record has ever reached the disk.
func (s sidecar) read() (r record, found bool, err error) {
	data, err := io.ReadAll(io.NewSectionReader(s.file, 0, maxSidecar))
	if err != nil {
		return record{}, false, err
	}
	if len(data) <= recordSize && len(bytes.Trim(data, "\x00")) == 0 {
		return record{}, false, nil
	}
	r, err = decodeRecord(data)
	switch {
	case errors.Is(err, errNotARecord):
		err = foreignError(s.file.Name())
	case err != nil:
		err = fmt.Errorf("%s %w; finish the download with that release, or remove this file and its part to start again", s.file.Name(), err)
	}
	return r, true, err
}

// write returns when the record is on disk.
func (s sidecar) write(r record) error {
	data, err := r.encode()
	if err != nil {
		return err
	}
	if _, err := s.file.WriteAt(data, 0); err != nil {
		return err
	}
	// Someone may have reformatted the file, and made it longer.
	if err := s.file.Truncate(recordSize); err != nil {
		return err
	}
	return s.file.Sync()
}

// release gives up the lock and keeps the file.
func (s sidecar) release() { _ = s.file.Close() }

// remove gives up the lock and the file. A sidecar that stays does no harm.
func (s sidecar) remove() {
	if stillNamed(s.file) {
		closeAndRemove(s.file)
		return
	}
	s.release()
}
