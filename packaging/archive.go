package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"
)

const (
	readable   fs.FileMode = 0o644
	executable fs.FileMode = 0o755
	directory              = fs.ModeDir | 0o755
)

// A file is one entry of an archive.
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

// withFolders adds an entry for each folder above the files.
func withFolders(files []file) []file {
	seen := map[string]bool{".": true}
	all := slices.Clone(files)
	for _, f := range files {
		for folder := path.Dir(f.name); !seen[folder]; folder = path.Dir(folder) {
			seen[folder] = true
			all = append(all, file{name: folder, mode: directory})
		}
	}
	return all
}

// writeTarGzip sorts the files, and gives them all to root.
func writeTarGzip(w io.Writer, files []file, date time.Time) error {
	zipped := gzip.NewWriter(w)
	archive := tar.NewWriter(zipped)
	for _, f := range slices.SortedFunc(slices.Values(files), func(a, b file) int { return strings.Compare(a.name, b.name) }) {
		header := &tar.Header{Name: f.name, Mode: int64(f.mode.Perm()), Size: int64(len(f.data)), ModTime: date,
			Uname: "root", Gname: "root", Typeflag: tar.TypeReg, Format: tar.FormatGNU} // dpkg reads no PAX
		if f.mode.IsDir() {
			header.Name, header.Typeflag = f.name+"/", tar.TypeDir
		}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(f.data); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), zipped.Close())
}

// writeAr writes the outer layer of a Debian package; see deb(5).
func writeAr(w io.Writer, members []file, date time.Time) error {
	archive := bytes.NewBufferString("!<arch>\n")
	for _, m := range members {
		fmt.Fprintf(archive, "%-16s%-12d%-6d%-6d%-8o%-10d`\n", m.name, date.Unix(), 0, 0, 0o100644, len(m.data))
		archive.Write(m.data)
		if len(m.data)%2 == 1 {
			archive.WriteByte('\n')
		}
	}
	_, err := archive.WriteTo(w)
	return err
}

// gzipped compresses a document as Debian's policy asks: fully, and without a date.
func gzipped(name, text string) file {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestCompression) // the level is valid, and a buffer takes everything
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return file{name + ".gz", readable, packed.Bytes()}
}
