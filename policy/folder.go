package policy

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/util/spell"
	"github.com/neat-go/neat/internal/util/warning"
	"github.com/neat-go/neat/policy/internal/script"
)

// A loader reads folders. It continues after an invalid file, so as to report all errors.
type loader struct {
	sources  Sources
	now      time.Time
	files    []*file
	scripts  []script.File
	errs     []error
	warnings warning.List

	visited     map[string]bool // CIB folders, by real path
	count, size int
	full        bool // a limit was exceeded, so reading has stopped
}

func (l *loader) fail(path string, err error) { l.errs = append(l.errs, fileError(path, err)) }

func (l *loader) warn(path string, err error) { l.addWarning(fileError(path, err)) }

func (l *loader) addWarning(e *FileError) {
	l.warnings = append(l.warnings, warning.Warning{File: e.File, Text: e.Error()})
}

func (l *loader) readBuiltin() {
	entries, err := embedded.ReadDir("builtin")
	if err != nil {
		l.fail(builtinPrefix, err)
	}
	for _, entry := range entries {
		name := builtinPrefix + entry.Name()
		data, err := embedded.ReadFile("builtin/" + entry.Name())
		if err != nil {
			l.fail(name, err)
		} else if f := l.parse(name, name, data); f != nil {
			f.builtin = true
		}
	}
}

func (l *loader) readPolicyDir() {
	dir := l.sources.PolicyDir
	names := l.list(dir)
	// Refuse a folder with too many files before reading any of them.
	if rules := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !isRuleFile(name) || isScriptTest(name) }); len(rules) > maxFiles {
		l.failOverLimit(dir)
		return
	}
	for _, name := range names {
		path := filepath.Join(dir, name)
		switch kind := kindOf(name); {
		case isScriptTest(name):
		case isRuleFile(name):
			l.read(path)
		case kind == cibFile:
			if !sameFile(dir, l.sources.CIBDir) {
				l.warn(path, errors.New("ignored: CIB nodes are read from the CIB folder"))
			}
		case isFolder(path):
			if names, _ := readNames(path); slices.ContainsFunc(names, isRuleFile) {
				l.warn(path, errors.New("ignored: profiles and policies are not read from subfolders"))
			}
		default:
			l.warnIfMisnamed(path)
		}
	}
}

func (l *loader) readCIBDir(dir string, depth int) {
	if l.full || !l.firstVisit(dir) {
		return
	}
	if depth > maxFolderDepth {
		l.fail(dir, fmt.Errorf("folders are nested more than %d deep; move the files up", maxFolderDepth))
		return
	}
	shared := sameFile(dir, l.sources.PolicyDir)
	for _, name := range l.list(dir) {
		switch path := filepath.Join(dir, name); {
		case isFolder(path):
			if l.countFile(path, 0) {
				l.readCIBDir(path, depth+1)
			}
		case kindOf(name) == cibFile:
			l.read(path)
		case shared:
		case isRuleFile(name) && depth == 0:
			l.warn(path, errors.New("ignored: profiles and policies are read from the policy folder"))
		default:
			l.warnIfMisnamed(path)
		}
	}
}

// firstVisit reports whether dir is new to the loader, which breaks loops of symbolic links.
func (l *loader) firstVisit(dir string) bool {
	resolved, err := filepath.Abs(dir)
	if err == nil {
		resolved, err = filepath.EvalSymlinks(resolved)
	}
	if err != nil {
		return true // Listing the folder will give a better error.
	}
	if l.visited == nil {
		l.visited = map[string]bool{}
	}
	seen := l.visited[resolved]
	l.visited[resolved] = true
	return !seen
}

// warnIfMisnamed warns of a file that is ignored but was probably meant as a policy,
// such as a.policy.txt, a.polcy or a.json.
func (l *loader) warnIfMisnamed(path string) {
	ext := filepath.Ext(path)
	savedAsText := kindOf(strings.TrimSuffix(path, ext)) != otherFile && strings.EqualFold(ext, ".txt")
	misspelt := spell.Closest(strings.ToLower(ext), []string{".policy", ".profile", ".rego"}) != "" && !strings.HasSuffix(ext, "~")
	if kindOf(path) == otherFile && (savedAsText || misspelt || strings.EqualFold(ext, ".json")) {
		l.warn(path, fmt.Errorf("ignored: %w", errExtension))
	}
}

// list returns the names in dir in order, without those of editors' scratch
// files and of a ConfigMap's "..data".
func (l *loader) list(dir string) []string {
	names, err := readNames(dir)
	if err != nil {
		failure := fileError(dir, err)
		if !slices.ContainsFunc(l.errs, func(e error) bool { return e.Error() == failure.Error() }) {
			l.errs = append(l.errs, failure)
		}
		return nil
	}
	names = l.overlaid(dir, names)
	slices.Sort(names)
	return slices.DeleteFunc(names, func(name string) bool { return name[0] == '.' || name[0] == '#' })
}

func (l *loader) read(path string) {
	if l.full {
		return
	}
	data, err := l.contents(path)
	switch {
	case !l.countFile(path, len(data)):
	case err != nil:
		l.fail(path, err)
	case kindOf(path) == regoFile:
		l.addScript(path, filepath.Base(path), data)
	default:
		l.parse(path, filepath.Base(path), data)
	}
}

// countFile counts a file or folder, and reports whether it is within the limits.
func (l *loader) countFile(path string, size int) bool {
	l.count++
	l.size += size
	if !l.full && (l.count > maxFiles || l.size > maxTotalSize) {
		l.failOverLimit(filepath.Dir(path))
	}
	return !l.full
}

func (l *loader) failOverLimit(dir string) {
	l.full = true
	l.fail(dir, fmt.Errorf("there are more than %d files or %d MiB; join similar rules by matching a set", maxFiles, maxTotalSize>>20))
}

func (l *loader) parse(path, source string, data []byte) *file {
	f, err := parseFile(path, source, data, l.now)
	if err != nil {
		l.errs = append(l.errs, err)
		return nil
	}
	l.files = append(l.files, f)
	return f
}

// open opens a file for reading, without waiting for a writer if it is a FIFO.
func open(path string) (*os.File, error) {
	return os.OpenFile(filepath.Clean(path), os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

func readNames(dir string) ([]string, error) {
	f, err := open(dir)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Readdirnames(0)
}

// readFile reads a regular file. It stops one byte past maxFileSize, so that parsing
// can refuse a file that is too large.
func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		// Not wrapped: to callers, ErrNotExist means that there is no folder.
		return nil, errors.New("the file is gone, or is a link to nothing; restore or remove it")
	}
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file; remove or rename it")
	}
	f, err := open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFileSize+1))
}

func isRuleFile(name string) bool {
	kind := kindOf(name)
	return kind == profileFile || kind == policyFile || kind == regoFile
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func sameFile(a, b string) bool {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(x, y)
}
