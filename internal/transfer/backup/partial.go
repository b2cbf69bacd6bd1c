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
	// resumable is the size from which a record is worth its cost.
	resumable = 64 << 10
	// slowToSync is the size from which a second sync costs next to nothing.
	slowToSync = 16 << 20
)

var errBusy = refuse(verdictBusy, "another sender is writing this name")

// partialName has one length for all names, and no suffix yet.
func partialName(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:])
}

// record says which version of which file a partial file is the start of. It is
// only ever compared, so a damaged one just means starting again.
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

// A partial is a file on its way in.
type partial struct {
	store   *store
	entry   entry
	folder  *openFolder // of partial files
	stem    string
	file    *os.File
	sum     hash.Hash // of all that is in the file
	failed  error     // of a write
	room    int64     // that is reserved for it, and not yet used
	named   bool      // it has left the folder
	release func()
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
		if !couldBe(e, at.there) {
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
		return refuse(verdictAgain, "the partial file has changed")
	}
	if err := p.reserve(p.entry.size - offset); err != nil {
		return err
	}
	if p.file, err = p.folder.OpenFile(p.stem+dataSuffix, os.O_RDWR, 0); err != nil {
		return err
	}
	p.sum, err = hashStart(ctx, p.file, offset)
	return err
}

func (p *partial) reserve(needed int64) error {
	err := p.store.reserve(needed)
	if err == nil {
		p.room = needed
	}
	return err
}

func (p *partial) Write(b []byte) (n int, err error) {
	n, p.failed = p.file.Write(b)
	p.room -= int64(n)
	p.store.reserved.Add(-int64(n))
	return n, p.failed
}

// commit syncs the file and gives it its name, if it has the digest. The caller syncs the folder.
func (p *partial) commit(ctx context.Context, want digest) error {
	e := p.entry
	if digestOf(p.sum) != want {
		return refuse(verdictAgain, "the SHA-256 of what arrived is not the sender's")
	}
	// A kill during a long sync must leave a file that can be resumed.
	if e.size >= slowToSync {
		if err := p.file.Sync(); err != nil {
			return err
		}
	}
	// Without the record nothing will append to a file that has its name.
	if err := p.folder.Remove(p.stem + recordSuffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := p.finish(true); err != nil {
		return err
	}
	return p.name(ctx)
}

// finish gives the file its mode and time, and closes it.
func (p *partial) finish(sync bool) error {
	err := stamp(p.file, p.folder, p.stem+dataSuffix, p.entry)
	if err == nil && sync {
		err = p.file.Sync()
	}
	return errors.Join(err, p.file.Close())
}

// name moves a file that is whole and synced to its place.
func (p *partial) name(ctx context.Context) error {
	s, e := p.store, p.entry
	at, err := s.locate(e.name)
	if err != nil {
		return err
	}
	defer at.close()
	if p.named = s.move(p.folder, p.stem+dataSuffix, at, false) == nil; p.named {
		return nil
	}
	if err := at.refresh(); err != nil {
		return err
	}
	if refused := s.mayReplace(at); refused != nil {
		if same, err := s.holds(ctx, e, digestOf(p.sum), at); err != nil {
			return err
		} else if same {
			return at.folder.syncFile(at.base)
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
	if !p.named && (!keep || p.entry.size < resumable) {
		p.remove()
	}
	p.store.reserved.Add(-p.room)
	p.leave()
}

// leave ends the claim, and changes no file.
func (p *partial) leave() {
	p.folder.release()
	p.release()
}

// remove leaves to sweep what it cannot remove.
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
