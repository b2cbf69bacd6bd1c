package policies

import (
	"crypto/sha256"
	"fmt"
	"strings"
)

// A Precondition holds the headers of RFC 9110 section 13.1: each is empty, "*",
// or a list of entity tags. A tag may lack its quotes, as after a shell.
type Precondition struct{ IfMatch, IfNoneMatch string }

func entityTag(text []byte) string {
	sum := sha256.Sum256(text)
	return fmt.Sprintf(`"%x"`, sum[:16])
}

// check returns an error unless the precondition holds. file is nil if there is no such file.
func (p Precondition) check(name string, file *File) error {
	switch {
	case p.IfMatch != "" && file == nil:
		return fmt.Errorf("%w: %q does not exist", ErrPrecondition, name)
	case p.IfMatch != "" && !matches(p.IfMatch, file.ETag, false):
		return fmt.Errorf("%w: %q has changed; fetch it again and redo the edit", ErrPrecondition, name)
	case file != nil && matches(p.IfNoneMatch, file.ETag, true):
		return fmt.Errorf("%w: %q exists already", ErrPrecondition, name)
	}
	return nil
}

// matches reports whether a list of entity tags includes tag. It splits at every comma, since
// the store's own tags have none.
func matches(list, tag string, weak bool) bool {
	if strings.TrimSpace(list) == "*" {
		return true
	}
	for member := range strings.SplitSeq(list, ",") {
		if member = strings.TrimSpace(member); weak {
			member = strings.TrimPrefix(member, "W/")
		}
		if tag != "" && (member == tag || `"`+member+`"` == tag) {
			return true
		}
	}
	return false
}
