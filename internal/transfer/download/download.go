// Package download fetches a URL over HTTP into a file or a stream.
//
// A file appears under its final name only when it is whole and on disk. An
// interrupted transfer goes on from where it stopped, in the same run or a
// later one, but only while the server's file is provably the same.
// docs/get.md describes the behaviour and the stored format.
package download

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/neat-go/neat/internal/transfer/httpclient"
	"github.com/neat-go/neat/internal/transfer/retry"
	"github.com/neat-go/neat/internal/util/progress"
)

// Progress tells how far a download has come. It suits [progress.Bar.Update].
type Progress = progress.State

// A Request says what to fetch and where to put it. Only URL is required.
type Request struct {
	// URL is an http or https address, with a user name and password if needed.
	URL string
	// Output is a file to create or replace, an existing folder to save in, a
	// device or FIFO to write to, or "-" for Stdout. Empty means the current folder.
	Output string
	// Overwrite lets a name that comes from the URL replace an existing file.
	Overwrite bool
	// IfNewer replaces an existing file only with a newer one, and gives the file the server's time.
	IfNewer bool
	// Checksum, unless nil, is what the file must have to get its name.
	Checksum *Checksum
	// Header is added to requests. An entry without values removes one of ours.
	Header http.Header
	// Netrc gives the URL's host a login, if the URL has none.
	Netrc Netrc
	// Retry says how long to keep trying.
	Retry retry.Policy
	// Stdout stands in for [os.Stdout].
	Stdout io.Writer
	// Transport stands in for a plain [httpclient.Transport].
	Transport http.RoundTripper
	// Expect is called before each body is read, with where in the file it starts
	// and the file's size, which may be [progress.Unknown]. An error ends the
	// download, and leaves what an earlier run saved.
	Expect func(start, total progress.Bytes) error
	// Progress is called when data starts to flow and after every write.
	Progress func(Progress)
	// Notice is given one printable line for each resumption, restart, retry
	// or warning. All three run on the goroutine that called [Fetch].
	Notice func(string)
}

// A Result describes a finished download.
type Result struct {
	// Path is where the data went, or "-" for Stdout.
	Path string
	// Size is the size of the whole file.
	Size progress.Bytes
	// Fetched is how much of a body this run received. It is less than Size
	// after resuming an earlier run, and can be more after a restart.
	Fetched progress.Bytes
	// Elapsed is the time from the first request to the last byte.
	Elapsed time.Duration
	// UpToDate says that the file was left as it is, as the server has no newer one.
	UpToDate bool
}

// Fetch downloads a URL. Its errors are fit to print: they give cause and
// remedy, and hold no password or control character. If ctx ended the
// download, the error wraps the context's.
func Fetch(ctx context.Context, req Request) (Result, error) {
	return fetch(ctx, req, clock{time.Now, retry.Sleep})
}

func fetch(ctx context.Context, req Request, clock clock) (Result, error) {
	result, err := download(ctx, req.withDefaults(), clock)
	if err != nil {
		return Result{}, printableError{err}
	}
	return result, nil
}

func download(ctx context.Context, req Request, clock clock) (Result, error) {
	source, err := parseURL(req.URL)
	if err != nil {
		return Result{}, err
	}
	dest, err := chooseTarget(req, source)
	if err != nil {
		return Result{}, err
	}
	t := &transfer{req: req, source: source, target: dest, clock: clock}
	if req.IfNewer {
		if dest.kind != regularFile {
			return Result{}, errors.New("--if-newer needs a file to compare with; give -o a file or a folder")
		}
		t.old, err = findOldFile(ctx, dest.path, req.Checksum)
	}
	if err == nil {
		t.out, err = dest.open(ctx, req)
	}
	if err != nil {
		return Result{}, explain(ctx, err)
	}

	start := time.Now()
	err = t.run(ctx)
	result := Result{Path: dest.path, Size: t.out.size(), Fetched: t.fetched, Elapsed: time.Since(start), UpToDate: t.upToDate}
	switch {
	case t.upToDate:
		t.out.abandon()
	case err == nil && req.IfNewer:
		err = t.out.commit(ctx, t.modified)
	case err == nil:
		err = t.out.commit(ctx, time.Time{})
	}
	if err == nil {
		return result, nil
	}
	err = explain(ctx, err)
	if left := t.out.abandon(); left != "" {
		err = fmt.Errorf("%w; %s", err, left)
	}
	return Result{}, err
}

func (r Request) withDefaults() Request {
	r.Overwrite = r.Overwrite || r.IfNewer
	if r.Stdout == nil {
		r.Stdout = os.Stdout
	}
	if r.Transport == nil {
		r.Transport = new(httpclient.Transport)
	}
	if r.Expect == nil {
		r.Expect = func(_, _ progress.Bytes) error { return nil }
	}
	if r.Progress == nil {
		r.Progress = func(Progress) {}
	}
	notice := r.Notice
	r.Notice = func(message string) {
		if notice != nil {
			notice(progress.Printable(message))
		}
	}
	return r
}

// A sink is where the body goes. Its use ends with a successful commit, or
// else with abandon.
type sink interface {
	io.Writer
	// ReadAt serves the bytes from overlap on.
	io.ReaderAt
	// overlap returns the offset of the sink's last bytes, which are fetched again to
	// recognise the file.
	overlap() (progress.Bytes, error)
	// canRewind reports whether begin can drop what the sink holds.
	canRewind() bool
	// size is the number of bytes that the sink holds.
	size() progress.Bytes
	// version returns the version of the file whose first bytes the sink holds.
	version() fileVersion
	// begin empties the sink, to take a version of the file from its start.
	begin(fileVersion) error
	// commit makes the data final, if it has the checksum. It sets the time, unless that is zero.
	commit(ctx context.Context, modified time.Time) error
	// abandon cleans up, and returns a message that says what is left, if anything.
	abandon() string
}
