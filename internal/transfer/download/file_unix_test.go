//go:build unix

package download

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/url"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestPlantedLinksAreNotWrittenThrough(t *testing.T) {
	for _, link := range []func(string, string) error{os.Symlink, os.Link} {
		// Each victim would pass for the file that it stands in for.
		for name, content := range map[string][]byte{"f.part": first[:4000], "f.part.json": nil} {
			j := newJob(t, hang(4000, v1), v1)
			j.interrupt(4000)
			j.put("victim", content)
			must(t, os.Remove(j.path(name)))
			must(t, link(j.path("victim"), j.path(name)))
			_ = j.fails(name + " is in the way")
			j.has("victim", content)
		}
	}
}

func TestOnlyALinkThatTheUserNamedIsFollowed(t *testing.T) {
	j := newJob(t, v1, v2)
	must(t, os.Symlink("real", j.path("f")))
	j.Output = j.path("f")
	_ = j.fails("link to nothing")
	j.put("real", nil)
	j.succeeds()
	j.has("real", first)

	j.Output, j.Overwrite = j.dir, true
	j.succeeds()
	j.has("real", first)
	j.has("f", second)
}

func TestReplacementKeepsPermissions(t *testing.T) {
	j := newJob(t, hang(4000, v1), v1)
	j.Output = j.path("f")
	j.put("f", nil)
	must(t, os.Chmod(j.Output, 0o500))
	hasMode := func(name string, want os.FileMode) {
		t.Helper()
		info, err := os.Stat(j.path(name))
		must(t, err)
		if info.Mode() != want {
			t.Errorf("%s has mode %v, want %v", name, info.Mode(), want)
		}
	}
	j.interrupt(4000)
	hasMode("f.part", 0o700)
	j.succeeds()
	hasMode("f", 0o500)
}

func TestPartReplacedMeanwhileIsNotPublished(t *testing.T) {
	j := newJob(t, v1)
	j.at(1, func() {
		must(t, os.Remove(j.path("f.part")))
		j.put("f.part", second)
	})
	_ = j.fails("removed or replaced")
	j.has("f.part", second)
	j.leaves("f.part")
}

func TestFIFOIsWrittenTo(t *testing.T) {
	j := newJob(t, v1)
	j.Output = j.path("pipe")
	must(t, unix.Mkfifo(j.Output, 0o600))
	got := make(chan []byte)
	go func() {
		data, _ := os.ReadFile(j.Output)
		got <- data
	}()
	j.succeeds()
	if data := <-got; !bytes.Equal(data, first) {
		t.Errorf("read %d bytes from the FIFO", len(data))
	}
	j.leaves("pipe")
}

func TestDeviceIsNotForReplacing(t *testing.T) {
	if got, err := chooseTarget(Request{Output: os.DevNull}, new(url.URL)); err != nil || got.kind != specialFile {
		t.Errorf("target = %+v, %v", got, err)
	}
}

func TestCtrlCEndsAWriteThatNobodyReads(t *testing.T) {
	r, w, err := os.Pipe()
	must(t, err)
	defer r.Close()
	defer w.Close()
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, _ = r.Read(make([]byte, 1))
		cancel()
	}()
	if _, err := newStream(ctx, w, nil).Write(make([]byte, 4<<20)); !errors.Is(err, context.Canceled) {
		t.Errorf("error = %v", err)
	}
}

func TestOutputThatIsStdoutIsStreamed(t *testing.T) {
	j := newJob(t, v1)
	log, err := os.Create(j.path("log"))
	must(t, err)
	defer log.Close()
	_, err = io.WriteString(log, "before")
	must(t, err)
	j.Output, j.Stdout = log.Name(), log
	j.succeeds()
	j.has("log", append([]byte("before"), first...))
}

// The limit on file size stands in for a full disk. It binds the whole process,
// so it is high enough for the test's own logs.
func TestFullDiskKeepsWhatFits(t *testing.T) {
	const room = 4 << 20
	big := bytes.Repeat(first, 500)
	j := newJob(t, serve(big, `"1"`, longAgo))
	var old unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &old))
	must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: room, Max: old.Max}))
	lift := func() { must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &old)) }
	defer lift()
	_ = j.fails("free some space")
	lift()
	same(t, "waits", j.waits)
	if r := j.succeeds(); int(r.Fetched) > len(big)-room+bufferSize {
		t.Errorf("fetched %v again", r.Fetched)
	}
	j.has("f", big)
}
