package backup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// A refusal is an answer other than "stored", as an error.
type refusal struct {
	verdict verdict
	text    string
}

func refuse(v verdict, format string, args ...any) error {
	return &refusal{v, fmt.Sprintf(format, args...)}
}

func (r *refusal) Error() string {
	if r.verdict == verdictFull {
		return "the receiver's disk is full: " + r.text
	}
	return "the receiver says: " + r.text
}

// answerFor words the outcome of a request.
func answerFor(err error) message {
	if err == nil {
		return answer(verdictOK, "")
	}
	if r, ok := errors.AsType[*refusal](err); ok {
		return answer(r.verdict, r.text)
	}
	if outOfDescriptors(err) {
		return answer(verdictBusy, "it has too many open files; raise its limit with ulimit -n")
	}
	if isDiskFull(err) {
		return answer(verdictFull, withoutPath(err).Error())
	}
	return answer(verdictRefused, withoutPath(err).Error())
}

// withoutPath keeps the receiver's own paths from the sender, and the sender
// from naming a file twice.
func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}
