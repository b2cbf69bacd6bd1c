package policies

import (
	"crypto/sha256"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// The bounds of package policy. A scan stops past them, and loading says why.
const (
	maxFileSize  = 1 << 20
	maxTotalSize = 64 << 20
	maxFiles     = 10_000
	maxDepth     = 8
)

// A snapshot is what [policy.Load] would read in the folder at one time.
type snapshot struct {
	absent     bool // there is no folder
	folder     folderID
	files      map[string]version // by path within the folder
	texts      map[string][]byte  // of the readable files at the top; nil for one to delete
	otherFiles map[string]bool    // other files, whose names may cause a warning
	watchSet   watchSet
	unedited   *snapshot // the state on disk, if this snapshot includes an edit that is not yet stored
}

type version struct {
	sum      [sha256.Size]byte
	fault    string // why it cannot be read
	modified int64
}

// A folderID tells a folder from its replacement, which may get the same inode.
type folderID struct {
	info      fs.FileInfo // nil if unknown
	birthTime int64
}

func (a folderID) same(b folderID) bool {
	return os.SameFile(a.info, b.info) && a.birthTime == b.birthTime
}

func (a *snapshot) sameFiles(b *snapshot) bool {
	return a.absent == b.absent &&
		maps.EqualFunc(a.files, b.files, func(x, y version) bool { return x.sum == y.sum && x.fault == y.fault })
}

func (a *snapshot) sameNames(b *snapshot) bool {
	return len(a.files) == len(b.files) && !a.lacksFilesOf(b)
}

func (a *snapshot) lacksFilesOf(b *snapshot) bool {
	for name := range b.files {
		if _, ok := a.files[name]; !ok {
			return true
		}
	}
	return false
}

// stillHolds reports whether a later scan shows that loading saw exactly snapshot a. Loading
// takes the texts from a, and reads the other files from disk.
func (a *snapshot) stillHolds(later *snapshot) bool {
	if a.unedited != nil {
		a = a.unedited
	}
	for name, v := range a.files {
		if a.texts[name] == nil && later.files[name] != v {
			return false
		}
	}
	return a.absent == later.absent && a.sameNames(later)
}

// with returns the snapshot after an edit. A nil text deletes.
func (a *snapshot) with(name string, text []byte) *snapshot {
	b := *a
	b.files, b.texts, b.unedited = maps.Clone(a.files), maps.Clone(a.texts), a
	b.texts[name] = text
	delete(b.files, name)
	if text != nil {
		b.files[name] = version{sum: sha256.Sum256(text)}
	}
	return &b
}

// withoutTexts returns a copy that holds only what comparisons need.
func (a *snapshot) withoutTexts() *snapshot {
	return &snapshot{absent: a.absent, folder: a.folder, files: a.files, otherFiles: a.otherFiles}
}

type scanner struct {
	*snapshot
	visited     map[string]bool // folders, by real path
	count, size int
}

// scan takes a snapshot of dir. It follows links wherever they lead, as loading does.
func scan(dir string) *snapshot {
	snap := &snapshot{files: map[string]version{}, texts: map[string][]byte{}, otherFiles: map[string]bool{}, watchSet: watchSet{}}
	if dir == "" {
		snap.absent = true
		return snap
	}
	resolved := snap.watchSet.follow(dir)
	if _, err := os.Lstat(dir); errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		snap.absent = true
		return snap
	}
	info, err := os.Stat(dir)
	if err != nil {
		snap.files["."] = version{fault: err.Error()}
		return snap
	}
	snap.folder = folderID{info, birthTime(dir)}
	(&scanner{snapshot: snap, visited: map[string]bool{}}).walk(resolved, ".", 0)
	return snap
}

// walk scans the folder whose real path is dir, and whose path within the
// policy folder is within.
func (s *scanner) walk(dir, within string, depth int) {
	if s.visited[dir] {
		return
	}
	s.visited[dir] = true
	entries, err := readDir(os.OpenFile, dir)
	if err == nil && depth > maxDepth {
		err = errors.New("too deep")
	}
	if err != nil {
		s.files[within] = version{fault: err.Error()}
		return
	}
	s.watchSet[filepath.Join(dir, anyName)] = true
	for _, entry := range entries {
		if s.count > maxFiles || s.size > maxTotalSize {
			return
		}
		if !hidden(entry.Name()) {
			s.visit(filepath.Join(dir, entry.Name()), filepath.Join(within, entry.Name()), entry.Type(), depth)
		}
	}
}

func (s *scanner) visit(path, name string, mode fs.FileMode, depth int) {
	if mode&fs.ModeSymlink != 0 {
		path = s.watchSet.follow(path)
		if info, err := os.Stat(path); err == nil {
			mode = info.Mode()
		}
	}
	switch {
	case depth == 0 && isRuleFile(name) && !isScriptTest(name), isCIBFile(name) && !mode.IsDir():
		s.count++
		s.read(path, name, depth == 0)
	case mode.IsDir():
		s.count++
		s.walk(path, name, depth+1)
	case !strings.HasSuffix(name, "~"):
		s.otherFiles[name] = true
	}
}

func (s *scanner) read(path, name string, top bool) {
	text, info, err := readRegular(os.OpenFile, path)
	if err != nil {
		s.files[name] = version{fault: err.Error()}
		return
	}
	s.size += len(text)
	s.files[name] = version{sum: sha256.Sum256(text), modified: info.ModTime().UnixNano()}
	if top {
		s.texts[name] = text
	}
}

// readDir returns a folder's entries in order.
func readDir(open opener, dir string) ([]fs.DirEntry, error) {
	f, err := open(dir, readFlags, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	entries, err := f.ReadDir(0)
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, err
}
