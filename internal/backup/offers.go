package backup

import (
	"context"
	"errors"
	"io/fs"
)

// consider acts on a request of the control flow. An answer of verdictOK is
// true only once the folder that holds the entry has been synced.
func (s *store) consider(ctx context.Context, m message) message {
	e := m.entry
	there, err := s.look(e.name)
	switch {
	case err != nil:
		return answerFor(err)
	case m.kind == msgTime:
		return answerFor(s.finishFolder(e, there))
	case e.kind == kindFolder:
		return answerFor(s.makeFolder(e, there))
	case e.kind == kindLink:
		return answerFor(s.makeLink(e, there))
	case m.kind == msgVerify:
		if same, err := s.holds(ctx, e, m.digest, there); same || err != nil {
			return answerFor(err)
		}
	case couldBe(e, there):
		return answer(verdictCompare, "")
	}
	if err := s.mayReplace(e.name, there); err != nil {
		return answerFor(err)
	}
	release, err := s.claim(partialName(e.name))
	if err != nil {
		return answerFor(err)
	}
	defer release()
	reply := answer(verdictSend, "")
	reply.number = s.resumePoint(e)
	return reply
}

var errNoFolder = refuse(verdictExists, "something that is no folder has this name, and is never replaced by one")

// makeFolder sets the mode at once, since a later run cannot tell a folder that
// we made from one of the owner's, whose mode stays.
func (s *store) makeFolder(e entry, there fs.FileInfo) error {
	if there == nil {
		err := s.root.Mkdir(e.name, e.storedMode())
		if err == nil {
			return ifPossible(s.root.Chmod(e.name, e.storedMode()))
		}
		if !errors.Is(err, fs.ErrExist) {
			return err
		}
		if there, err = s.root.Lstat(e.name); err != nil { // another sender was quicker
			return err
		}
	}
	switch {
	case !there.IsDir():
		return errNoFolder
	case s.overwrite && there.Mode().Perm() != e.storedMode():
		return ifPossible(s.root.Chmod(e.name, e.storedMode()))
	}
	return nil
}

func (s *store) finishFolder(e entry, there fs.FileInfo) error {
	switch {
	case there == nil || !there.IsDir():
		return errNoFolder
	case there.ModTime().Equal(e.modified):
		return nil
	}
	return s.setTime(e.name, e.modified)
}

func (s *store) makeLink(e entry, there fs.FileInfo) error {
	if there == nil {
		err := s.root.Symlink(e.target, e.name)
		if errors.Is(err, fs.ErrExist) {
			return errBusy
		}
		return err
	}
	if target, err := s.root.Readlink(e.name); err == nil && target == e.target {
		return nil
	}
	if err := s.mayReplace(e.name, there); err != nil {
		return err
	}
	release, err := s.claim(partialName(e.name))
	if err != nil {
		return err
	}
	defer release()
	draft := partialName(e.name) + ".link"
	_ = s.root.Remove(draft) // left by a crash, if it is there
	if err := s.root.Symlink(e.target, draft); err != nil {
		return err
	}
	return s.root.Rename(draft, e.name)
}
