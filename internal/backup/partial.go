package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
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
	return fmt.Sprintf("%s/%x", partialFolder, sha256.Sum256([]byte(name)))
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
func (s *store) resumePoint(e entry) int64 {
	stem := partialName(e.name)
	info, err := s.root.Lstat(stem + dataSuffix)
	if err != nil || !info.Mode().IsRegular() || info.Size() > e.size {
		return 0
	}
	if kept, err := s.root.ReadFile(stem + recordSuffix); err != nil || !bytes.Equal(kept, record(e)) {
		return 0
	}
	return info.Size()
}

// A partial is a file on its way in.
type partial struct {
	store   *store
	entry   entry
	stem    string
	file    *os.File
	sum     hash.Hash // of all that is in the file
	failed  error     // of a write
	release func()
}

// begin prepares for a file's bytes from offset on.
func (s *store) begin(ctx context.Context, e entry, offset int64) (*partial, error) {
	there, err := s.look(e.name)
	if err == nil && !couldBe(e, there) {
		err = s.mayReplace(e.name, there)
	}
	if err != nil {
		return nil, err
	}
	p := &partial{store: s, entry: e, stem: partialName(e.name)}
	if p.release, err = s.claim(p.stem); err != nil {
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
	p.remove()
	if err := p.store.checkRoom(p.entry.size); err != nil {
		return err
	}
	root := p.store.root
	create := func() (*os.File, error) {
		return root.OpenFile(p.stem+dataSuffix, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	}
	if p.file, err = create(); errors.Is(err, fs.ErrNotExist) && root.MkdirAll(partialFolder, 0o700) == nil {
		p.file, err = create() // the owner has tidied up
	}
	if p.sum = sha256.New(); err != nil || p.entry.size < resumable {
		return err
	}
	return root.WriteFile(p.stem+recordSuffix, record(p.entry), 0o600)
}

func (p *partial) reopen(ctx context.Context, offset int64) (err error) {
	if p.store.resumePoint(p.entry) != offset {
		return refuse(verdictAgain, "the partial file has changed")
	}
	if err := p.store.checkRoom(p.entry.size - offset); err != nil {
		return err
	}
	if p.file, err = p.store.root.OpenFile(p.stem+dataSuffix, os.O_RDWR, 0); err != nil {
		return err
	}
	p.sum, err = hashStart(ctx, p.file, offset)
	return err
}

func (p *partial) Write(b []byte) (n int, err error) {
	n, p.failed = p.file.Write(b)
	return n, p.failed
}

// commit gives the file its name, if it has the digest, and syncs both.
func (p *partial) commit(ctx context.Context, want digest) error {
	s, e := p.store, p.entry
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
	if err := s.root.Remove(p.stem + recordSuffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := s.stamp(p.file, p.stem+dataSuffix, e); err != nil {
		return err
	}
	if err := errors.Join(p.file.Sync(), p.file.Close()); err != nil {
		return err
	}
	if err := p.name(ctx, want); errors.Is(err, syscall.EXDEV) {
		return errors.New("its folder is on another file system than --dir; run a receiver for that one")
	} else if err != nil {
		return err
	}
	return s.syncer.settle(path.Dir(e.name))
}

func (p *partial) name(ctx context.Context, want digest) error {
	s, e := p.store, p.entry
	// A link, unlike a rename, fails if the name has been taken meanwhile.
	if s.root.Link(p.stem+dataSuffix, e.name) == nil {
		return nil
	}
	there, err := s.look(e.name)
	if err != nil {
		return err
	}
	if refused := s.mayReplace(e.name, there); refused != nil {
		if same, err := s.holds(ctx, e, want, there); same || err != nil {
			return err
		}
		return refused
	}
	return s.root.Rename(p.stem+dataSuffix, e.name)
}

// close ends the claim. With keep, what has arrived stays for a later flow.
func (p *partial) close(keep bool) {
	_ = p.file.Close() // commit has checked this where it matters
	if !keep || p.entry.size < resumable {
		p.remove()
	}
	p.release()
}

// remove leaves to sweep what it cannot remove.
func (p *partial) remove() {
	_ = p.store.root.Remove(p.stem + recordSuffix)
	_ = p.store.root.Remove(p.stem + dataSuffix)
}

// sweep removes partial files that have not grown since the given time, and
// returns their number.
func (s *store) sweep(before time.Time) (removed int) {
	files, _ := fs.ReadDir(s.root.FS(), partialFolder) // the next sweep tries again
	for _, file := range files {
		hexName, _, _ := strings.Cut(file.Name(), ".")
		stem := partialFolder + "/" + hexName
		release, err := s.claim(stem)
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
