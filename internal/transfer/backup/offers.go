package backup

import (
	"context"
	"errors"
	"io/fs"
	"runtime"
	"strings"
)

// handleRequest carries out a request of the control flow. An answer of statusOK may be sent
// only once the folder that holds the entry has been synced.
func (s *store) handleRequest(ctx context.Context, m message) message {
	e := m.entry
	at, err := s.locate(e.name)
	if err != nil {
		return answerFor(err)
	}
	defer at.close()
	switch {
	case m.kind == msgTime:
		return answerFor(finishFolder(e, at))
	case e.kind == kindFolder:
		isNew := at.existing == nil
		reply := answerFor(s.makeFolder(e, at))
		if isNew && reply.status == statusOK {
			reply.number = folderIsNew
		}
		return reply
	case e.kind == kindLink:
		return answerFor(s.makeLink(e, at))
	case m.kind == msgVerify:
		if same, err := s.hasSameContent(ctx, e, m.digest, at); same || err != nil {
			return answerFor(err)
		}
	case hasSameSize(e, at.existing):
		return answer(statusCompare, "")
	}
	if err := s.mayReplace(at); err != nil {
		return answerFor(err)
	}
	p, err := s.newPartial(e)
	if err != nil {
		return answerFor(err)
	}
	defer p.unclaim()
	reply := answer(statusSend, "")
	reply.number = resumePoint(p.folder, p.stem, e)
	return reply
}

// stage writes a small file, whose content the tag of its pack has authenticated. The caller
// syncs, publishes and closes it.
func (s *store) stage(ctx context.Context, e entry, content string) (*partial, error) {
	p, err := s.begin(ctx, e, 0)
	if err != nil {
		return nil, err
	}
	if err = copyAndHash(ctx, p, strings.NewReader(content), p.sum, e.size); err == nil {
		err = p.finish(runtime.GOOS == "windows") // existing, only a writer can sync
	}
	if err != nil {
		p.close(false)
		return nil, err
	}
	return p, nil
}

var errNoFolder = refuse(statusExists, "something that is no folder has this name, and is never replaced by one")

// makeFolder creates a folder. It sets the mode at once, since a later run cannot tell a
// folder that the receiver made from an existing folder, whose mode must stay.
func (s *store) makeFolder(e entry, at *destination) error {
	if at.existing == nil {
		err := at.folder.Mkdir(at.base, e.storedMode())
		if err == nil {
			return ignoreUnsupported(at.folder.Chmod(at.base, e.storedMode()))
		}
		if !errors.Is(err, fs.ErrExist) {
			return err
		}
		if at.existing, err = at.folder.Lstat(at.base); err != nil { // another sender was quicker
			return err
		}
	}
	switch {
	case !at.existing.IsDir():
		return errNoFolder
	case s.overwrite && at.existing.Mode().Perm() != e.storedMode():
		return ignoreUnsupported(at.folder.Chmod(at.base, e.storedMode()))
	}
	return nil
}

func finishFolder(e entry, at *destination) error {
	switch {
	case at.existing == nil || !at.existing.IsDir():
		return errNoFolder
	case at.existing.ModTime().Equal(e.modified):
		return nil
	}
	return setTime(at.folder, at.base, e.modified)
}

func (s *store) makeLink(e entry, at *destination) error {
	if at.existing == nil {
		err := at.folder.Symlink(e.target, at.base)
		if errors.Is(err, fs.ErrExist) {
			return errBusy
		}
		return err
	}
	if target, err := at.folder.Readlink(at.base); err == nil && target == e.target {
		return nil
	}
	if err := s.mayReplace(at); err != nil {
		return err
	}
	p, err := s.newPartial(e)
	if err != nil {
		return err
	}
	defer p.unclaim()
	draft := p.stem + ".link"
	_ = p.folder.Remove(draft) // left by a crash, if it is there
	if err := p.folder.Symlink(e.target, draft); err != nil {
		return err
	}
	return s.move(p.folder, draft, at, true)
}
