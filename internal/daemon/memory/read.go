package memory

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
)

// lockWait is short, since the daemon holds the folder's lock, and so only another tool can
// hold the file's lock.
const lockWait = 200 * time.Millisecond

var (
	errNewer = errors.New("it was written by a newer release")
	errFault = errors.New("bbolt failed on its pages")
)

// catchFault turns bbolt's panics, and its faults in the mapped file, into errFault.
func catchFault(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errFault, cause)
		}
	}()
	return use()
}

// readFile returns all records or none. It opens the file read-only, so that
// bbolt neither changes it nor believes its list of free pages.
func readFile(path string) (records []record, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() == 0 {
		return nil, errors.New("it is empty, or no regular file")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	err = catchFault(func() error {
		db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true, Timeout: lockWait})
		if err != nil {
			return err
		}
		defer db.Close()
		return db.View(func(tx *bolt.Tx) (err error) {
			if tx.Size() > info.Size() {
				return errors.New("it is cut short")
			}
			if err := checkPages(tx, file); err != nil {
				return err
			}
			records, err = readRecords(tx)
			return err
		})
	})
	return records, err
}

func readRecords(tx *bolt.Tx) ([]record, error) {
	if err := checkFormat(tx); err != nil {
		return nil, err
	}
	paths := tx.Bucket([]byte(pathsBucket))
	if paths == nil {
		return nil, errors.New("it has no bucket of paths")
	}
	var records []record
	err := paths.ForEach(func(_, value []byte) error {
		if len(records) == maxPaths {
			return fmt.Errorf("it has more than %d records", maxPaths)
		}
		record, err := decode(value)
		records = append(records, record)
		return err
	})
	if err != nil {
		return nil, err
	}
	if paths.Sequence() != uint64(len(records)) {
		return nil, fmt.Errorf("it has %d of its %d records", len(records), paths.Sequence())
	}
	return records, nil
}

func checkFormat(tx *bolt.Tx) error {
	var text []byte
	if meta := tx.Bucket([]byte(metaBucket)); meta != nil {
		text = meta.Get([]byte(formatKey))
	}
	version, err := strconv.Atoi(string(text))
	switch {
	case err != nil || version < 1:
		return errors.New("it has no format version")
	case version > formatVersion:
		return fmt.Errorf("%w: format %d, and this one reads %d", errNewer, version, formatVersion)
	}
	return nil
}
