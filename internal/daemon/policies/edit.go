package policies

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/neat-go/neat/policy"
)

var errShadowed = errors.New("a file later in the alphabet has the same uid, and would be used instead; change the uid, or put that file")

// Put stores a file if the whole set loads with it. When Put returns nil, the file is on disk
// and in force. If a built-in file has that name, the new file replaces it. A symbolic link of
// that name is itself replaced, and its target is left alone.
func (s *Store) Put(name string, text []byte, condition Precondition) (file File, created bool, err error) {
	if err := checkFile(name, text); err != nil {
		return File{}, false, err
	}
	e := &edit{name: name, text: append([]byte{}, text...), condition: condition}
	if err := s.apply(e); err != nil {
		return File{}, false, err
	}
	return e.stored, e.created, nil
}

func checkFile(name string, text []byte) error {
	if err := checkName(name); err != nil {
		return err
	}
	if isScriptTest(name) {
		return badName(name, "a name that ends in _test.rego is for tests, which are never in force")
	}
	if len(text) > maxFileSize {
		return invalid(name, errTooLarge)
	}
	return nil
}

// Delete removes a file if the set loads without it, with the same guarantees as Put. A
// built-in file that the file replaced comes back.
func (s *Store) Delete(name string, condition Precondition) error {
	if err := checkName(name); err != nil {
		return err
	}
	return s.apply(&edit{name: name, condition: condition})
}

// An edit is one Put or Delete.
type edit struct {
	name      string
	text      []byte // nil deletes
	condition Precondition

	stored  File
	created bool
}

func (s *Store) apply(e *edit) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return retryIfChanging(func() error { return s.try(e) })
}

func (s *Store) try(e *edit) error {
	before, err := s.stableScan()
	if err != nil {
		return err
	}
	if before.absent {
		return s.prepareFolder(before, e)
	}
	root, err := os.OpenRoot(s.dir)
	if err != nil {
		return s.unwritable(err)
	}
	defer root.Close()
	if err := e.checkExisting(root); err != nil {
		return err
	}
	if err := s.checkSwap(before); err != nil {
		return err
	}

	after := before.with(e.name, e.text)
	rules, fault := s.check(after, e)
	if fault != nil && !s.repairsFile(before, e, fault) {
		return fault
	}
	if err := s.write(root, e); err != nil {
		return err
	}
	// Whether or not it is durable, the folder has the edit now.
	synced := syncFolder(root.OpenFile, ".")
	if rules == nil || rules == s.Rules() {
		s.keepRules(after, fault)
	} else {
		s.enforce(after, rules)
	}
	switch {
	case synced != nil:
		return fmt.Errorf("the edit is made, but may not survive a power cut: %w", synced)
	case fault != nil:
		return fmt.Errorf("%w: %w", ErrNotInForce, fault)
	}
	return nil
}

// prepareFolder creates the missing folder, and returns errChanging so that the edit is tried
// again.
func (s *Store) prepareFolder(snap *snapshot, e *edit) error {
	if err := e.checkExisting(nil); err != nil {
		return err
	}
	if s.dir == "" {
		return errors.New("there is no policy folder; start neatd with --policy-dir")
	}
	if err := s.checkSwap(snap); err != nil {
		return err
	}
	if err := makeFolder(s.dir); err != nil {
		return s.unwritable(err)
	}
	return errChanging
}

func (s *Store) unwritable(cause error) error {
	return fmt.Errorf("cannot write to the policy folder %q: %w; make it writable, or start neatd with another --policy-dir", s.dir, cause)
}

// checkExisting checks the edit and its precondition against the file that exists now.
func (e *edit) checkExisting(root *os.Root) error {
	old, err := find(root, e.name)
	switch {
	case old == nil && (e.text == nil || !errors.Is(err, ErrNotFound)):
		return err
	case e.text == nil && old.Builtin:
		return invalid(e.name, ErrBuiltin)
	case err != nil && old != nil:
		if info, err := root.Lstat(e.name); err == nil && info.IsDir() {
			return badName(e.name, "it is a folder")
		}
	}
	e.created = old == nil
	return e.condition.check(e.name, old)
}

// check returns the rules that the edit would give.
func (s *Store) check(after *snapshot, e *edit) (*policy.Rules, error) {
	rules := s.Rules()
	if !after.sameFiles(s.inForce) {
		var err error
		if rules, err = s.compile(after, s.bundle); err != nil {
			return nil, err
		}
	}
	if path := filepath.Join(s.dir, e.name); e.text != nil && !slices.Contains(rules.Files(), path) {
		return nil, invalid(path, errShadowed)
	}
	return rules, nil
}

// repairsFile reports whether the edit repairs its own file, though other files are still
// broken. If such an edit were refused, neither of two broken files could ever be repaired.
func (s *Store) repairsFile(before *snapshot, e *edit, fault error) bool {
	path := filepath.Join(s.dir, e.name)
	if !errors.Is(fault, ErrInvalid) || isAboutFile(fault, path) {
		return false
	}
	_, err := s.compile(before, s.bundle)
	return isAboutFile(err, path)
}

func isAboutFile(err error, path string) bool {
	switch err := err.(type) { //nolint:errorlint // this walks the whole tree, and errors.As stops at the first
	case *policy.FileError:
		return err.File == path
	case interface{ Unwrap() []error }:
		return slices.ContainsFunc(err.Unwrap(), func(err error) bool { return isAboutFile(err, path) })
	}
	return false
}

func (s *Store) write(root *os.Root, e *edit) error {
	var temp string
	if e.text != nil {
		var err error
		if temp, err = writeTempFile(root, e.name, e.text); err != nil {
			return s.unwritable(err)
		}
		defer root.Remove(temp) //nolint:errcheck // it is gone, unless something failed
	}
	// Compiling and syncing took time, in which another program may have written.
	if !isAt(root, s.dir) {
		return errChanging
	}
	err := e.checkExisting(root)
	if err != nil {
		return err
	}
	if e.text == nil {
		err = root.Remove(e.name)
	} else {
		e.stored = File{Name: e.name, Text: e.text, ETag: entityTag(e.text)}
		if info, err := root.Lstat(temp); err == nil {
			e.stored.Modified = info.ModTime()
		}
		err = root.Rename(temp, e.name)
	}
	if err != nil {
		return s.unwritable(err)
	}
	return nil
}

func isAt(root *os.Root, dir string) bool {
	opened, errOpened := root.Stat(".")
	named, errNamed := os.Stat(dir)
	return errOpened == nil && errNamed == nil && os.SameFile(opened, named)
}
