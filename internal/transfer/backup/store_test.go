package backup

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// TestNoRequestsReachOutside tries names and links in every order.
func TestNoRequestsReachOutside(t *testing.T) {
	needLinux(t)
	base := t.TempDir()
	outside := filepath.Join(base, "outside")
	put(t, outside, "a", []byte("mine"))
	before := describe(t, outside)
	part := rapid.SampledFrom([]string{"a", "a", "b", "b", "..", ".", "", "outside", workFolder, outside, partialFolder, "\x00"})
	path := rapid.Map(rapid.SliceOfN(part, 1, 3), func(parts []string) string { return strings.Join(parts, "/") })
	dir := filepath.Join(base, "inside")
	s, err := openStore(dir, true)
	check(t, err)
	defer s.close()
	rapid.Check(t, func(r *rapid.T) {
		for _, name := range []string{"a", "b", "outside"} {
			check(t, s.root.RemoveAll(name))
		}
		s.closeFolders()
		for range 8 {
			e := entry{kind: rapid.SampledFrom([]entryKind{kindFile, kindFolder, kindLink}).Draw(r, "kind"), name: path.Draw(r, "name"), modified: time.Unix(1, 0)}
			if e.kind == kindLink {
				e.target = path.Draw(r, "target") + "/"
			}
			s.handleRequest(t.Context(), message{kind: msgOffer, entry: e})
			s.handleRequest(t.Context(), message{kind: msgTime, entry: e})
			if e.kind != kindFile {
				continue
			}
			if p, err := s.begin(t.Context(), e, 0); err == nil {
				_ = p.publish(t.Context())
				p.close(false)
			}
		}
		work := describe(t, filepath.Join(dir, workFolder))
		beside, _ := os.ReadDir(base)
		if after := describe(t, outside); len(after) != 2 || after[""] != before[""] || after["/a"] != before["/a"] || len(beside) != 2 || len(work) != 3 {
			r.Fatalf("outside: %q, %v; work folder: %q", after, beside, work)
		}
	})
}

func TestTheWorkFolderCannotBeSent(t *testing.T) {
	s := serve(t, ReceiverConfig{Overwrite: true})
	_, err := send(t, request(s.address, filepath.Dir(put(t, t.TempDir(), workFolder+"/lock", []byte("x")))))
	wantError(t, err, "kept for partial files")
}

func TestOneReceiverForAFolder(t *testing.T) {
	_, err := NewReceiver(ReceiverConfig{Dir: serve(t, ReceiverConfig{}).dir})
	wantError(t, err, "another neat receive")
}

func TestAnotherSpellingIsNotReplaced(t *testing.T) {
	dir := t.TempDir()
	put(t, dir, "name", nil)
	s, err := openStore(dir, true)
	check(t, err)
	defer s.close()
	at, err := s.locate("name")
	check(t, err)
	defer at.close()
	s.foldsCase = true
	check(t, s.mayReplace(at))
	at.base = "NAME"
	wantError(t, s.mayReplace(at), "cannot tell this name")
}

func TestStalePartialsAreSwept(t *testing.T) {
	dir := t.TempDir()
	for name, age := range map[string]time.Duration{"old": DefaultKeepPartial + time.Hour, "young": time.Hour} {
		put(t, dir, partialFolder+"/"+partialName(name)+recordSuffix, nil)
		check(t, os.Chtimes(put(t, dir, partialFolder+"/"+partialName(name)+dataSuffix, []byte("x")), time.Time{}, time.Now().Add(-age)))
	}
	serve(t, ReceiverConfig{Dir: dir}).stop()
	absent(t, dir, partialFolder+"/"+partialName("old")+dataSuffix)
	absent(t, dir, partialFolder+"/"+partialName("old")+recordSuffix)
	holds(t, dir, partialFolder+"/"+partialName("young")+dataSuffix, []byte("x"))
	holds(t, dir, partialFolder+"/"+partialName("young")+recordSuffix, nil)
}

func TestIdleUnauthenticatedFlowsMakeRoom(t *testing.T) {
	s := serve(t, ReceiverConfig{})
	var oldest net.Conn
	for range maxUnauthenticated {
		near, far := net.Pipe()
		if s.addUnauthenticated(far); oldest == nil {
			oldest = near
		}
	}
	mustSend(t, request(s.address, put(t, t.TempDir(), "f", nil)))
	if _, err := oldest.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest stranger: %v", err)
	}
}

func TestSessionsAreBounded(t *testing.T) {
	s := serve(t, ReceiverConfig{})
	hello := func(run byte) error {
		flow, err := net.Dial("tcp", s.address)
		check(t, err)
		t.Cleanup(func() { _ = flow.Close() })
		_, _, err = handshake(newWire(flow, roleSender), newOpening(latestVersion, forControl, sessionID{}), "", runID{run})
		return err
	}
	for run := range byte(maxSessions) {
		check(t, hello(run))
	}
	wantError(t, hello(maxSessions), "limit of 32 senders")
	check(t, hello(0)) // it takes the place of its own earlier session
}

func TestADistantTimeStaysOnItsSideOfNow(t *testing.T) {
	needLinux(t)
	s, err := openStore(t.TempDir(), false)
	check(t, err)
	defer s.close()
	for _, year := range []int{1601, 2286} {
		e := entry{kind: kindFolder, name: "folder", modified: time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)}
		s.handleRequest(t.Context(), message{kind: msgOffer, entry: e})
		s.handleRequest(t.Context(), message{kind: msgTime, entry: e})
		info, err := s.root.Stat(e.name)
		check(t, err)
		if got := info.ModTime().UTC().Year(); year < 1970 && got > 1970 || year > 2037 && got < 2037 {
			t.Errorf("the year %d became %d", year, got)
		}
	}
}
