package backup

import (
	"bytes"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
)

func TestTreeArrivesAndARerunSendsNothing(t *testing.T) {
	needLinux(t)
	top := filepath.Join(t.TempDir(), "top")
	names := []string{"a", "sub/deep/b", "sp ace\n\x1b[2J", "latin\xe9\xff", `back\slash`, strings.Repeat("n", 255), "a.part", workFolder + "/lock"}
	for i, name := range names {
		put(t, top, name, randomBytes(byte(i), i*i*9000))
	}
	check(t, os.Mkdir(filepath.Join(top, "empty"), 0o750))
	check(t, os.Symlink("/nowhere/outside", filepath.Join(top, "sub/link")))
	check(t, os.Chmod(filepath.Join(top, "a"), 0o751))
	check(t, os.Chtimes(filepath.Join(top, "a"), time.Time{}, time.Unix(-86400, 5)))
	s := serve(t, ReceiverConfig{})

	first := mustSend(t, request(s.address, top, top+"/"))
	sameTree(t, filepath.Join(s.dir, "top"), top)
	s.hasNoPartials(t)
	if first.Files != len(names) || first.Folders != 5 || first.Links != 1 || first.Present != 0 || first.Sent != first.Size {
		t.Errorf("first run: %+v", first)
	}
	if again := mustSend(t, request(s.address, top)); again.Present != len(names) || again.Sent != 0 {
		t.Errorf("second run: %+v", again)
	}
	sameTree(t, filepath.Join(s.dir, "top"), top)
}

func TestModesAreSafe(t *testing.T) {
	needLinux(t)
	top, s := t.TempDir(), serve(t, ReceiverConfig{})
	check(t, os.Chmod(put(t, top, "own/tool", nil), 0o755|fs.ModeSetuid|fs.ModeSetgid))
	check(t, os.Mkdir(filepath.Join(s.dir, "own"), 0o700))
	mustSend(t, request(s.address, filepath.Join(top, "own")))
	for name, want := range map[string]fs.FileMode{"own/tool": 0o755, "own": fs.ModeDir | 0o700} {
		if info, err := os.Stat(filepath.Join(s.dir, name)); err != nil || info.Mode() != want {
			t.Errorf("%s: %v, want mode %v", name, err, want)
		}
	}
}

func TestOnlyTheReceiverAllowsOverwriting(t *testing.T) {
	for _, overwrite := range []bool{false, true} {
		from, s := t.TempDir(), serve(t, ReceiverConfig{Overwrite: overwrite})
		put(t, s.dir, "same-size", []byte("old"))
		put(t, s.dir, "longer", []byte("older"))
		put(t, s.dir, "folder/kept", []byte("old"))
		r := request(s.address)
		for _, name := range []string{"same-size", "longer", "folder", "fresh"} {
			r.Paths = append(r.Paths, put(t, from, name, []byte("new")))
		}
		result, err := send(t, r)
		holds(t, s.dir, "fresh", []byte("new"))
		holds(t, s.dir, "folder/kept", []byte("old"))
		failed, sameSize, longer, says := 3, "old", "older", "--overwrite"
		if overwrite {
			failed, sameSize, longer, says = 1, "new", "new", "never replaced"
		}
		wantError(t, err, says)
		holds(t, s.dir, "same-size", []byte(sameSize))
		holds(t, s.dir, "longer", []byte(longer))
		if result.Failed != failed {
			t.Errorf("overwrite %v: %+v", overwrite, result)
		}
	}
}

func TestBadArgumentsSendNothing(t *testing.T) {
	from, s := t.TempDir(), serve(t, ReceiverConfig{})
	good := put(t, from, "one/x", nil)
	for bad, says := range map[string]string{
		put(t, from, "two/x", nil):     "would both be stored as x",
		filepath.Join(from, "missing"): "missing: ",
		string(filepath.Separator):     "has no name",
	} {
		_, err := send(t, request(s.address, good, bad))
		wantError(t, err, says)
	}
	absent(t, s.dir, "x")
}

func TestSpecialFilesAreNeverLostInSilence(t *testing.T) {
	needLinux(t)
	top, s := t.TempDir(), serve(t, ReceiverConfig{})
	put(t, top, "d/plain", []byte("x"))
	t.Chdir(top) // a socket's path must be short
	socket, err := net.Listen("unix", "d/socket")
	check(t, err)
	defer socket.Close()
	r := request(s.address, "d")
	_, err = send(t, r)
	wantError(t, err, "d/socket: a device, socket or pipe")
	holds(t, s.dir, "d/plain", []byte("x"))
	r.SkipSpecial = true
	if result := mustSend(t, r); result.Skipped != 1 {
		t.Errorf("%+v", result)
	}
}

func TestToken(t *testing.T) {
	file := put(t, t.TempDir(), "f", []byte("x"))
	for _, c := range []struct{ sender, receiver, says string }{
		{"", testToken, "wants one"},
		{testToken + "x", testToken, "a different one"},
		{testToken, "", "has none"},
		{testToken, testToken, ""},
	} {
		s := serve(t, ReceiverConfig{Token: c.receiver})
		r := request(relay(t, s.address, func(piece []byte, _ int) bool {
			if bytes.Contains(piece, []byte(testToken)) {
				t.Error("the token crossed the wire")
			}
			return true
		}), file)
		r.Token = c.sender
		if _, err := send(t, r); c.says == "" {
			check(t, err)
			holds(t, s.dir, "f", []byte("x"))
		} else {
			wantError(t, err, c.says)
			absent(t, s.dir, "f")
		}
	}
}

// A gauge counts the flows that a receiver accepts, and the most files it has open.
type gauge struct {
	net.Listener
	store *store

	mu          sync.Mutex
	flows, most int
}

func (g *gauge) Accept() (net.Conn, error) {
	flow, err := g.Listener.Accept()
	g.mu.Lock()
	defer g.mu.Unlock()
	if err == nil {
		g.flows++
	}
	if g.store != nil {
		g.store.mu.Lock()
		defer g.store.mu.Unlock()
		g.most = max(g.most, len(g.store.claimed))
	}
	return flow, err
}

func TestOneFlowForEachLargeFileAndFewAtOnce(t *testing.T) {
	const files, parallel = 60, 3
	top := t.TempDir()
	for i := range files {
		put(t, top, fmt.Sprint(i), randomBytes(byte(i), maxPut+1))
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	g := &gauge{Listener: listener}
	s := serveOn(t, g, ReceiverConfig{})
	g.mu.Lock()
	g.store = s.store
	g.mu.Unlock()
	r := request(s.address, top)
	r.Parallel = parallel
	mustSend(t, r)
	if s.stop(); g.flows != files+1 || g.most > parallel {
		t.Errorf("%d flows, %d at once", g.flows, g.most)
	}
}

func TestFlowsShareAGroupAndOutliveTheirDeadline(t *testing.T) {
	needLinux(t)
	from, s := t.TempDir(), serve(t, ReceiverConfig{})
	pass, release := holdAt(t, 100_000)
	r := request(relay(t, s.address, pass), put(t, from, "a", randomBytes(1, 300_000)), put(t, from, "b", randomBytes(2, 300_000)))
	due := time.Now().Add(time.Second)
	r.Options = []api.Option{api.WithDeadline(due)}
	controls := make(chan *api.Flow, 2)
	r.Connected = func(control *api.Flow, _ bool) { controls <- control }
	time.Sleep(time.Until(due))
	wait := inBackground(t, r)
	eventually(t, func() bool { return len(controls) > 0 })
	control := <-controls
	eventually(t, func() bool { return control.Report().GroupMembers == 3 })
	if outlook, ok := control.Outlook(); !ok || outlook.Deadline.Sub(due).Abs() > time.Second {
		t.Errorf("outlook: %+v, %v", outlook, ok)
	}
	release()
	_, err := wait()
	check(t, err)
	holds(t, s.dir, "b", randomBytes(2, 300_000))
}

func TestAGroupThatWasNotAskedForGivesWay(t *testing.T) {
	needLinux(t)
	s := serve(t, ReceiverConfig{})
	r := request(s.address, put(t, t.TempDir(), "f", []byte("x")))
	r.Options = []api.Option{api.WithTransports(api.MPTCP, api.TCP)}
	alone, err := api.Dial(t.Context(), s.address, r.Options...)
	check(t, err)
	defer alone.Close()
	r.Connected = func(control *api.Flow, _ bool) {
		if got, want := control.Report().Transport, alone.Report().Transport; got != want {
			t.Errorf("the transport is %v, want %v", got, want)
		}
	}
	mustSend(t, r)
}
