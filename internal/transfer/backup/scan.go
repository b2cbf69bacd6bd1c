package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// An item is an entry on the sender's list. One goroutine works on it at a time.
type item struct {
	entry
	source    *source
	parent    *item // nil for an argument
	isNew     bool  // a folder that the receiver has made for us
	state     state
	have      int64 // bytes at the receiver; under counters.mu
	confirmed int64 // of those, the bytes that the receiver has reported
	tries     int   // attempts that failed
}

type state byte

const (
	pending state = iota
	filling       // a folder that exists, and whose time is not yet set
	settled       // stored, or given up
)

// A source is one argument of the command.
type source struct {
	given string
	path  string // absolute, and through no link
	name  string // at the receiver
}

func (it *item) below() string { return filepath.FromSlash(it.name[len(it.source.name):]) }
func (it *item) path() string  { return filepath.Join(it.source.path, it.below()) }
func (it *item) shown() string { return filepath.Join(it.source.given, it.below()) }

// sourcesOf checks all arguments before anything is sent.
func sourcesOf(paths []string) (sources []*source, err error) {
	byName := map[string]*source{}
	for _, given := range paths {
		if _, err := os.Stat(given); err != nil {
			return nil, fmt.Errorf("%s: %w", given, withoutPath(err))
		}
		absolute, err := filepath.Abs(given)
		if err != nil {
			return nil, err
		}
		s := &source{given: given, name: filepath.Base(absolute)}
		if s.path, err = realPath(given); err != nil {
			return nil, err
		}
		switch other := byName[s.name]; {
		case checkName(s.name) != nil || s.name == string(filepath.Separator):
			return nil, fmt.Errorf("%s has no name to be stored under; name the folders in it", given)
		case other == nil:
			byName[s.name], sources = s, append(sources, s)
		case other.path != s.path:
			return nil, fmt.Errorf("%s and %s would both be stored as %s; send a folder that holds both, or one of them to another receiver", other.given, given, s.name)
		}
	}
	return sources, nil
}

// realPath returns the absolute path without symbolic links. It resolves links before it
// cleans the path, since cleaning first would misread link/../file.
func realPath(given string) (string, error) {
	resolved, err := filepath.EvalSymlinks(given)
	if err != nil || filepath.IsAbs(resolved) {
		return resolved, err
	}
	here, err := os.Getwd()
	if err == nil {
		here, err = filepath.EvalSymlinks(here)
	}
	return filepath.Join(here, resolved), err
}

// list adds an item and all below it, each folder before what it holds.
func (s *sender) list(ctx context.Context, it *item) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if len(s.items) == maxEntries {
		return fmt.Errorf("there are more than %d files and folders; send them in parts", maxEntries)
	}
	switch err := it.describe(); {
	case s.excludes(it):
		return nil
	case errors.Is(err, errSpecial) && s.SkipSpecial:
		s.Notice("skipped " + it.shown() + ": it is a device, socket or pipe")
		s.counters.result.Skipped++
		return nil
	case err != nil:
		it.size = 0
		s.fail(it, err)
		return nil
	}
	s.items = append(s.items, it)
	s.counters.resize(it, it.size, 0)
	if it.kind != kindFolder {
		return nil
	}
	children, err := os.ReadDir(it.path())
	if err != nil {
		s.fail(&item{entry: it.entry, source: it.source}, err) // what could be listed is still sent
	}
	for _, child := range children {
		if err := s.list(ctx, &item{entry: entry{name: it.name + "/" + child.Name()}, source: it.source, parent: it}); err != nil {
			return err
		}
	}
	return nil
}

func (s *sender) excludes(it *item) (excluded bool) {
	for _, e := range s.Exclude {
		if e.matches(it.name, it.kind == kindFolder) {
			excluded, s.applied[e.pattern] = true, true
		}
	}
	return excluded
}

var (
	errSpecial = errors.New("a device, socket or pipe cannot be sent; --skip-special leaves such files out")
	errChanged = errors.New("it changed while it was read")
)

func (it *item) describe() error {
	if err := checkName(it.name); err != nil {
		return err
	}
	info, err := os.Lstat(it.path())
	if err != nil {
		return err
	}
	it.mode, it.modified = info.Mode().Perm(), info.ModTime()
	switch info.Mode().Type() {
	case 0:
		it.kind, it.size = kindFile, info.Size()
	case fs.ModeDir:
		it.kind = kindFolder
	case fs.ModeSymlink:
		it.kind = kindLink
		if it.target, err = os.Readlink(it.path()); len(it.target) > maxPath {
			return fmt.Errorf("the link's target is longer than %d bytes", maxPath)
		}
		it.target = filepath.ToSlash(it.target)
	default:
		return errSpecial
	}
	return err
}

// A sourceFile is a file that the sender is reading.
type sourceFile struct {
	file   *os.File
	opened fs.FileInfo
	failed error // of a read; kept apart from the flow's errors
}

// open opens the file, which may have changed since it was listed.
func (it *item) open() (*sourceFile, error) {
	path := it.path()
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // it may have become a pipe
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil {
		if named, lost := os.Lstat(path); lost != nil || !os.SameFile(info, named) || !info.Mode().IsRegular() {
			err = errChanged
		}
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return &sourceFile{file: file, opened: info}, nil
}

// Read fails as soon as the file has changed, so what it has returned is all of one version.
func (o *sourceFile) Read(p []byte) (int, error) {
	n, err := o.file.Read(p)
	if o.failed = o.unchanged(); o.failed == nil && err != nil {
		o.failed = fmt.Errorf("cannot read its %d bytes: %w", o.opened.Size(), withoutPath(err))
	}
	if o.failed != nil {
		return 0, o.failed
	}
	return n, nil
}

func (o *sourceFile) unchanged() error {
	now, err := o.file.Stat()
	if err == nil && (now.Size() != o.opened.Size() || !now.ModTime().Equal(o.opened.ModTime()) || changeTime(now) != changeTime(o.opened)) {
		return errChanged
	}
	return err
}

// checkEOF checks that the file holds no more than its stated size. Files in /proc hold more.
func (o *sourceFile) checkEOF() error {
	if n, _ := o.file.Read(make([]byte, 1)); n > 0 {
		o.failed = cmp.Or(o.unchanged(), errors.New("it holds more than its stated size; send a copy of it"))
	}
	return o.failed
}
