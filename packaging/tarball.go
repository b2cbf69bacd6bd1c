package main

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

func (r release) tarballName() string {
	return fmt.Sprintf("%s-%s-linux-%s", packageName, strings.TrimPrefix(r.version, "v"), r.arch)
}

// writeTarball uses archive/tar, since nfpm has no such format. It lists no
// folders, so that unpacking over /usr/local leaves the owners and modes of the
// folders that are there.
func (r release) writeTarball(w io.Writer) error {
	files, err := r.files(localLayout)
	if err != nil {
		return err
	}
	slices.SortFunc(files, func(a, b file) int { return strings.Compare(a.name, b.name) })
	zipped := gzip.NewWriter(w)
	archive := tar.NewWriter(zipped)
	for _, f := range under(r.tarballName(), files...) {
		header := &tar.Header{Name: f.name, Mode: int64(f.mode), Size: int64(len(f.data)), ModTime: r.date,
			Uname: "root", Gname: "root", Typeflag: tar.TypeReg, Format: tar.FormatGNU}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(f.data); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), zipped.Close())
}
