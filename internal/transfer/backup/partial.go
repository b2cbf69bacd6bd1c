package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io/fs"
	"os"
	"path"
	"strings"
	"syscall"
	"time"
)

const (
	workFolder = ".neat-receive"
	// partialFolder is named for the version of what it holds.
	partialFolder = workFolder + "/v1"
	dataSuffix    = ".part"
	recordSuffix  = ".info"
	// resumable is the size from which a file is worth the cost of a resume record.
	resumable = 64 << 10
	// slowToSync is the size from which a second sync adds little to the cost of the first.
	slowToSync = 16 << 20
)

var errBusy = refuse(statusBusy, "another sender is writing this name")

// partialName returns the stem of the partial files for a name. It has the same length for
// every name.
func partialName(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:])
}

// record returns the resume record of an entry, which says which version of which file a
// partial file belongs to. A record is compared and never parsed, so a damaged record only
// makes the transfer start again.
func record(e entry) []byte {
	return fmt.Appendf(nil, "neat-partial 1\nsize %d\nmodified %d.%09d\nname %s\n", e.size, e.modified.Unix(), e.modified.Nanosecond(), e.name)
}

// claim gives the caller the sole use of the partial files with that stem.
func (s *store) claim(stem string) (release func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.claimed[stem] {
		return nil, errBusy
	}
	s.claimed[stem] = true
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.claimed, stem)
	}, nil
}

// resumePoint returns how much of this version of the file has arrived.
func resumePoint(partials *openFolder, stem string, e entry) int64 {
	info, err := partials.Lstat(stem + dataSuffix)
	if err != nil || !info.Mode().IsRegular() || info.Size() > e.size {
		return 0
	}
	if kept, err := partials.ReadFile(stem + recordSuffix); err != nil || !bytes.Equal(kept, record(e)) {
		return 0
	}
	return info.Size()
}

// A partial is a file that is being received.
type partial struct {
	store     *store
	entry     entry
	folder    *openFolder // of partial files
	stem      string
	file      *os.File
	sum       hash.Hash // of all that is in the file
	failed    error     // of a write
	reserved  int64     // disk space that is reserved and not yet used
	published bool      // the file has been moved to its destination
	release   func()
}

// newPartial claims an entry's partial files, until close.
func (s *store) newPartial(e entry) (p *partial, err error) {
	p = &partial{store: s, entry: e, stem: partialName(e.name)}
	if p.release, err = s.claim(p.stem); err != nil {
		return nil, err
	}
	if p.folder, err = s.partials(); err != nil {
		p.release()
		return nil, err
	}
	return p, nil
}

// begin prepares for a file's bytes from offset on.
func (s *store) begin(ctx context.Context, e entry, offset int64) (*partial, error) {
	at, err := s.locate(e.name)
	if err == nil {
		if !hasSameSize(e, at.existing) {
			err = s.mayReplace(at)
		}
		at.close()
	}
	if err != nil {
		return nil, err
	}
	p, err := s.newPartial(e)
	if err != nil {
		return nil, err
	}
	if offset == 0 {
		err = p.create()
	} else {
		err = p.reopen(ctx, offset)
	}
	if err != nil {
		p.close(offset > 0)
		return nil, err
	}
	return p, nil
}

func (p *partial) create() (err error) {
	create := func() (*os.File, error) {
		return p.folder.OpenFile(p.stem+dataSuffix, os.O_RDWR|os.O_CREATE|os.O_EXCL|syscall.O_NONBLOCK, 0o600)
	}
	if p.file, err = create(); errors.Is(err, fs.ErrExist) {
		p.remove()
		p.file, err = create()
	}
	if err == nil {
		err = p.reserve(p.entry.size)
	}
	if p.sum = sha256.New(); err != nil || p.entry.size < resumable {
		return err
	}
	return p.folder.WriteFile(p.stem+recordSuffix, record(p.entry), 0o600)
}

func (p *partial) reopen(ctx context.Context, offset int64) (err error) {
	if resumePoint(p.folder, p.stem, p.entry) != offset {
		return refuse(statusAgain, "the partial file has changed")
	}
	if err := p.reserve(p.entry.size - offset); err != nil {
		return err
	}
	if p.file, err = p.folder.OpenFile(p.stem+dataSuffix, os.O_RDWR, 0); err != nil {
		return err
	}
	p.sum, err = hashPrefix(ctx, p.file, offset)
	return err
}

func (p *partial) reserve(needed int64) error {
	err := p.store.reserve(needed)
	if err == nil {
		p.reserved = needed
	}
	return err
}

func (p *partial) Write(b []byte) (n int, err error) {
	n, p.failed = p.file.Write(b)
	p.reserved -= int64(n)
	p.store.reserved.Add(-int64(n))
	return n, p.failed
}

// commit checks the file's digest, syncs the file and moves it to its destination. The caller
// syncs the folder.
func (p *partial) commit(ctx context.Context, want digest) error {
	e := p.entry
	if digestOf(p.sum) != want {
		return refuse(statusAgain, "the SHA-256 of what arrived is not the sender's")
	}
	// A kill during a long sync must leave a file that can be resumed.
	if e.size >= slowToSync {
		if err := p.file.Sync(); err != nil {
			return err
		}
	}
	// The record is removed first, so that no later flow can append to a finished file.
	if err := p.folder.Remove(p.stem + recordSuffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := p.finish(true); err != nil {
		return err
	}
	return p.publish(ctx)
}

// finish gives the file its mode and time, and closes it.
func (p *partial) finish(sync bool) error {
	err := setModeAndTime(p.file, p.folder, p.stem+dataSuffix, p.entry)
	if err == nil && sync {
		err = p.file.Sync()
	}
	return errors.Join(err, p.file.Close())
}

// publish moves a file that is complete and synced to its destination.
func (p *partial) publish(ctx context.Context) error {
	s, e := p.store, p.entry
	at, err := s.locate(e.name)
	if err != nil {
		return err
	}
	defer at.close()
	if p.published = s.move(p.folder, p.stem+dataSuffix, at, false) == nil; p.published {
		return nil
	}
	if err := at.refresh(); err != nil {
		return err
	}
	if refused := s.mayReplace(at); refused != nil {
		if same, err := s.hasSameContent(ctx, e, digestOf(p.sum), at); err != nil {
			return err
		} else if same {
			return syncIn(at.folder.Root, at.base)
		}
		return refused
	}
	if err = s.move(p.folder, p.stem+dataSuffix, at, true); errors.Is(err, syscall.EXDEV) {
		return errors.New("its folder is on another file system than --dir; run a receiver for that one")
	}
	return err
}

// close ends the claim. With keep, what has arrived stays for a later flow.
func (p *partial) close(keep bool) {
	_ = p.file.Close() // commit has checked this where it matters
	if !p.published && (!keep || p.entry.size < resumable) {
		p.remove()
	}
	p.store.reserved.Add(-p.reserved)
	p.unclaim()
}

// unclaim ends the claim, and changes no file.
func (p *partial) unclaim() {
	p.folder.release()
	p.release()
}

// remove deletes the partial files. If that fails, sweep deletes them later.
func (p *partial) remove() {
	_ = p.folder.Remove(p.stem + recordSuffix)
	_ = p.folder.Remove(p.stem + dataSuffix)
}

// sweep removes partial files that have not grown since the given time, and
// returns their number.
func (s *store) sweep(before time.Time) (removed int) {
	files, _ := fs.ReadDir(s.root.FS(), partialFolder) // the next sweep tries again
	for _, file := range files {
		hexName, _, _ := strings.Cut(file.Name(), ".")
		stem := partialFolder + "/" + hexName
		release, err := s.claim(hexName)
		if err != nil {
			continue
		}
		if data, err := s.root.Lstat(stem + dataSuffix); err != nil || data.ModTime().Before(before) {
			if s.root.Remove(partialFolder+"/"+file.Name()) == nil && path.Ext(file.Name()) == dataSuffix {
				removed++
			}
		}
		release()
	}
	return removed
}
