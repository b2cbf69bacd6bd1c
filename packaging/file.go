package main

import (
	"bytes"
	"compress/gzip"
	"io/fs"
	"slices"
)

const (
	readable   fs.FileMode = 0o644
	executable fs.FileMode = 0o755
)

// A file is one entry of a package.
type file struct {
	name string
	mode fs.FileMode
	data []byte
}

// under returns the files as they are named inside a folder.
func under(folder string, files ...file) []file {
	moved := slices.Clone(files)
	for i := range moved {
		moved[i].name = folder + "/" + moved[i].name
	}
	return moved
}

// gzipped compresses a document as Debian's policy asks: fully, and without a date.
func gzipped(name string, text []byte) file {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestCompression) // the level is valid, and a buffer cannot fail
	_, _ = w.Write(text)
	_ = w.Close()
	return file{name + ".gz", readable, packed.Bytes()}
}
