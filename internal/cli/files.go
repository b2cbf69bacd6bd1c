package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxFileSize bounds the files that the command reads whole. A system's bundle
// of root certificates has about 200 KB.
const maxFileSize = 16 << 20

// readText reads a file as UTF-8, or in the encoding that its byte-order mark names.
// It turns all line endings into LF.
func readText(name string) ([]byte, error) {
	data, err := readFile(name)
	if err != nil {
		return nil, err
	}
	data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	// RFC 7468 allows every line ending, and package pem does not know a lone CR.
	return []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))), err
}

// readInput is readFile, with - for stdin.
func (a *app) readInput(ctx context.Context, name string) ([]byte, error) {
	if name != "-" {
		return readFile(name)
	}
	var data []byte
	// Read in the background, because Ctrl-C does not end a read from a terminal.
	if err := start("read", func() (err error) { data, err = readBounded("stdin", a.In); return err }).wait(ctx, nil); err != nil {
		return nil, err
	}
	return data, nil
}

func readFile(name string) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readBounded(name, file)
}

func readBounded(name string, r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than %d MiB; is it the right file?", name, maxFileSize>>20)
	}
	return data, err
}
