package backup

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// The files of testdata/v1 are version 1 as docs/send.md specifies it. They never change.

func fixture(t *testing.T, name string) []byte {
	t.Helper()
	text, err := os.ReadFile("testdata/v1/" + name + ".hex")
	check(t, err)
	data, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	check(t, err)
	return data
}

func sixteen(b byte) [16]byte { return [16]byte(bytes.Repeat([]byte{b}, 16)) }

func TestProtocolVersion1(t *testing.T) {
	when := time.Unix(1700000000, 5)
	file, folder := entry{kindFile, 0o640, 11, when, "d/f", ""}, entry{kindFolder, 0o750, 0, when, "d", ""}
	var sent bytes.Buffer
	control := newWire(duplex{bytes.NewReader(fixture(t, "control-receiver")), &sent}, roleSender)
	reply, slots, err := handshake(control, opening{version: 1, purpose: forControl, nonce: sixteen(1)}, testToken, sixteen(5))
	id := reply.session
	if err != nil || id != sixteen(2) || slots != 128 {
		t.Fatalf("session %x with %d flows: %v", id, slots, err)
	}
	for _, want := range []status{statusOK, statusSend, statusCompare, statusBusy, statusAgain, statusExists, statusFull, statusRefused} {
		if got, err := control.read(); err != nil || got != answer(want, "why") {
			t.Errorf("got %+v, %v, want verdict %d", got, err, want)
		}
	}
	check(t, control.send(message{kind: msgOffer, entry: folder}, message{kind: msgOffer, entry: file},
		message{kind: msgOffer, entry: entry{kindLink, 0o777, 0, when, "d/l", "f"}}, message{kind: msgSync}, message{kind: msgAlive},
		message{kind: msgVerify, entry: file, digest: sha256.Sum256([]byte("hello world"))}, message{kind: msgTime, entry: folder}, message{kind: msgEnd}))
	if want := fixture(t, "control-sender"); !bytes.Equal(sent.Bytes(), want) {
		t.Errorf("control flow:\n got %x\nwant %x", sent.Bytes(), want)
	}

	it := &item{entry: file, source: &source{name: "d/f", path: put(t, t.TempDir(), "f", []byte("hello world"))}}
	from, err := it.open()
	check(t, err)
	defer from.file.Close()
	sum, err := hashPrefix(t.Context(), from, 6)
	check(t, err)
	sent.Reset()
	request, w := opening{1, forFile, id, sixteen(4)}, newWire(&sent, roleSender)
	w.key = fileKey(control.key, request)
	check(t, writeFile(t.Context(), w, request, file, 6, from, sum))
	if want := fixture(t, "file-sender"); !bytes.Equal(sent.Bytes(), want) || it.load(6) != int64(len(want)) {
		t.Errorf("file flow, counted as %d bytes:\n got %x\nwant %x", it.load(6), sent.Bytes(), want)
	}
}

func TestPartialFilesVersion1(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(filepath.Join(dir, ".neat-receive", "v1"), os.DirFS("testdata/v1/partials")))
	path := put(t, t.TempDir(), "f", []byte("hello world"))
	check(t, os.Chtimes(path, time.Time{}, time.Unix(1700000000, 500)))
	s := serve(t, ReceiverConfig{Dir: dir})
	if result := mustSend(t, request(s.address, path)); result.Sent != 5 {
		t.Errorf("%+v", result)
	}
	holds(t, dir, "f", []byte("hello world"))
	s.hasNoPartials(t)
}
