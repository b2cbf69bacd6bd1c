package policy

import (
	"errors"
	"io/fs"
	"strconv"

	"github.com/neat-go/neat/policy/internal/jsontree"
)

// FileError is a mistake in a policy file, a CIB file or a request.
type FileError struct {
	File         string
	Line, Column int // from 1; 0 if the position is unknown
	Err          error
}

// Error returns "file:line:column: cause", and is safe to print on a terminal.
func (e *FileError) Error() string {
	place := Origin{e.File, e.Line}.String()
	if e.Column > 0 {
		place += ":" + strconv.Itoa(e.Column)
	}
	return place + ": " + e.Err.Error()
}

// Unwrap returns the cause.
func (e *FileError) Unwrap() error { return e.Err }

func fileError(file string, err error) *FileError {
	if placed, ok := errors.AsType[*jsontree.Error](err); ok {
		return &FileError{file, placed.Line, placed.Column, err}
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err // its message would repeat the name, unescaped
	}
	return &FileError{File: file, Err: err}
}
