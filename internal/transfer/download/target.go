package download

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
)

type targetKind int

const (
	regularFile targetKind = iota
	specialFile            // a device or FIFO, to be written and never replaced
	standardOutput
)

// A target is the place that a request's Output stands for.
type target struct {
	kind    targetKind
	path    string
	replace bool // an existing regular file
}

func chooseTarget(req Request, source *url.URL) (target, error) {
	stdout := target{kind: standardOutput, path: "-"}
	switch req.Output {
	case "-":
		return stdout, nil
	case "":
		return namedByURL(fileName(source), req.Overwrite)
	}

	info, err := os.Stat(req.Output)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return newFile(req.Output)
	case err != nil:
		return target{}, fmt.Errorf("%w; check the path given to -o", err)
	case info.IsDir():
		return namedByURL(within(req.Output, fileName(source)), req.Overwrite)
	case isOpenOn(req.Stdout, info): // such as /dev/stdout, redirected to a file
		return stdout, nil
	case !info.Mode().IsRegular():
		return target{kind: specialFile, path: req.Output}, nil
	}
	path := req.Output
	if isSymlink(path) { // the user means the file, and wants the link kept
		path, err = filepath.EvalSymlinks(path)
	}
	return target{path: path, replace: true}, err
}

// namedByURL returns the target for a name that comes from the URL. Since the user did not
// choose that name, an existing file is replaced only with overwrite.
func namedByURL(path string, overwrite bool) (target, error) {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return target{}, fmt.Errorf("%w; use -o to save elsewhere", err)
	case !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeSymlink:
		return target{}, fmt.Errorf("%s exists and is not a regular file; use -o to choose another name", path)
	case !overwrite:
		return target{}, existsError(path)
	}
	return target{path: path, replace: overwrite}, nil
}

func newFile(path string) (target, error) {
	if isSymlink(path) {
		return target{}, fmt.Errorf("%s is a link to nothing; remove it, or give -o another name", path)
	}
	if _, err := os.Stat(folderOf(path)); err != nil {
		return target{}, fmt.Errorf("the folder %s does not exist; create it first", filepath.Dir(path))
	}
	return target{path: path, replace: true}, nil
}

// within and folderOf leave paths uncleaned, as "link/.." is not ".".
func within(folder, name string) string {
	if !os.IsPathSeparator(folder[len(folder)-1]) {
		folder += string(filepath.Separator)
	}
	return folder + name
}

func folderOf(path string) string {
	folder, _ := filepath.Split(path)
	return folder + "."
}

func isSymlink(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode().Type() == fs.ModeSymlink
}

func isOpenOn(w io.Writer, info fs.FileInfo) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	open, err := f.Stat()
	return err == nil && os.SameFile(open, info)
}

// label names the target in a progress report.
func (t target) label() string {
	if t.kind == standardOutput {
		return "stdout"
	}
	return filepath.Base(t.path)
}

func (t target) open(ctx context.Context, req Request) (sink, error) {
	switch t.kind {
	case standardOutput:
		return newStream(ctx, req.Stdout, req.Checksum), nil
	case specialFile:
		return openSpecial(ctx, t.path, req.Checksum)
	default:
		return openPart(ctx, t, req.Checksum)
	}
}
