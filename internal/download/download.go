// Package download fetches a URL over HTTP into a file or a stream.
//
// A file appears under its final name only when it is whole and on disk. An
// interrupted transfer goes on from where it stopped, in the same run or a
// later one, but only while the server's file is provably the same.
// docs/get.md describes the behaviour and the stored format.
package download

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/neat-go/neat/internal/progress"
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
	// Stdout stands in for [os.Stdout].
	Stdout io.Writer
	// Transport stands in for [http.DefaultTransport].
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
}

// Fetch downloads a URL. Its errors are fit to print: they give cause and
// remedy, and hold no password or control character. If ctx ended the
// download, the error wraps the context's.
func Fetch(ctx context.Context, req Request) (Result, error) {
	return fetch(ctx, req, sleep)
}

func fetch(ctx context.Context, req Request, wait waitFunc) (Result, error) {
	result, err := download(ctx, req.withDefaults(), wait)
	if err != nil {
		return Result{}, printableError{err}
	}
	return result, nil
}

func download(ctx context.Context, req Request, wait waitFunc) (Result, error) {
	source, err := parseURL(req.URL)
	if err != nil {
		return Result{}, err
	}
	dest, err := chooseTarget(req, source)
	if err != nil {
		return Result{}, err
	}
	out, err := dest.open(ctx, req, source)
	if err != nil {
		return Result{}, explain(ctx, err)
	}

	t := &transfer{req: req, source: source, name: dest.label(), out: out, wait: wait}
	start := time.Now()
	err = t.run(ctx)
	result := Result{Path: dest.path, Size: out.size(), Fetched: t.fetched, Elapsed: time.Since(start)}
	if err == nil {
		err = out.commit()
	}
	if err == nil {
		return result, nil
	}
	err = explain(ctx, err)
	if left := out.abandon(); left != "" {
		err = fmt.Errorf("%w; %s", err, left)
	}
	return Result{}, err
}

func (r Request) withDefaults() Request {
	if r.Stdout == nil {
		r.Stdout = os.Stdout
	}
	if r.Transport == nil {
		r.Transport = http.DefaultTransport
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
	// size is how much it holds.
	size() progress.Bytes
	// holds is the edition of which it has the first bytes.
	holds() edition
	// begin empties it to take an edition from the start.
	begin(edition) error
	// commit makes the data final.
	commit() error
	// abandon tidies up, and tells the user what is left, if anything.
	abandon() string
}
