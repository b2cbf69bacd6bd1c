package backup

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"strings"
	"time"
)

type entryKind byte

const (
	kindFile   entryKind = 'f'
	kindFolder entryKind = 'd'
	kindLink   entryKind = 'l'
)

// An entry describes a file, a folder or a symbolic link.
type entry struct {
	kind     entryKind
	mode     fs.FileMode // permission bits only
	size     int64
	modified time.Time
	name     string // any bytes, with / between folders
	target   string // of a link
}

// checkName accepts only a relative path in canonical form, which cannot lead out of a folder.
func checkName(name string) error {
	if len(name) > maxPath {
		return fmt.Errorf("the path is longer than %d bytes", maxPath)
	}
	for part := range strings.SplitSeq(name, "/") {
		if part == "" || part == "." || part == ".." || strings.Contains(part, "\x00") {
			return errors.New("the name is not a plain relative path")
		}
	}
	return nil
}

// A digest is the SHA-256 of a whole file.
type digest [sha256.Size]byte

func digestOf(h hash.Hash) digest { return digest(h.Sum(nil)) }

// hashPrefix hashes the next n bytes of r, and returns the hash so that more can be added.
func hashPrefix(ctx context.Context, r io.Reader, n int64) (hash.Hash, error) {
	sum := sha256.New()
	return sum, copyAndHash(ctx, io.Discard, r, sum, n)
}

// copyAndHash copies and hashes exactly n bytes. What was read before an error is
// still written, so that a resumed transfer need not repeat it.
func copyAndHash(ctx context.Context, to io.Writer, from io.Reader, sum hash.Hash, n int64) error {
	buffer := make([]byte, min(n, chunk))
	for n > 0 && ctx.Err() == nil {
		got, err := from.Read(buffer[:min(n, chunk)])
		sum.Write(buffer[:got])
		if _, err := to.Write(buffer[:got]); err != nil {
			return err
		}
		if n -= int64(got); err != nil && n > 0 {
			return unexpectedEOF(err)
		}
	}
	return context.Cause(ctx)
}

func unexpectedEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
