package policies

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/fsnotify/fsnotify"
)

const (
	// anyName stands for all of a folder's entries. No file can have it.
	anyName = "\x00"

	maxLinks = 40 // on one path, as in Linux
)

// A watchSet holds the folder entries, by real path, on which the policies depend. An entry is
// watched through its folder, so it need not exist.
type watchSet map[string]bool

// follow resolves an absolute path, and adds each entry on the way to the set, since replacing
// any of them changes what the path means.
func (set watchSet) follow(path string) string {
	at, rest := splitPath(path)
	for links := 0; len(rest) > 0; {
		next := filepath.Join(at, rest[0])
		rest = rest[1:]
		set[next] = true
		target, err := os.Readlink(next)
		if err != nil || links == maxLinks {
			at = next
			continue
		}
		links++
		top, names := splitPath(target)
		if filepath.IsAbs(target) {
			at = top
		}
		rest = append(names, rest...)
	}
	return at
}

func splitPath(path string) (top string, names []string) {
	volume := filepath.VolumeName(path)
	return volume + string(filepath.Separator), strings.Split(filepath.ToSlash(path[len(volume):]), "/")
}

func (set watchSet) folders() map[string]bool {
	folders := make(map[string]bool)
	for path := range set {
		folders[filepath.Dir(path)] = true
	}
	return folders
}

func (set watchSet) affectedBy(event fsnotify.Event) bool {
	path := filepath.Clean(event.Name)
	dir, name := filepath.Split(path)
	switch {
	case set[path]:
		return true
	case !set[dir+anyName] || hidden(name):
		return false
	}
	return event.Op != fsnotify.Write || isRuleFile(name) || isCIBFile(name)
}
