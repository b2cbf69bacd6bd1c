package backup

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func smallFiles(t *testing.T, count int) (top string) {
	top = filepath.Join(t.TempDir(), "top")
	for i := range count {
		put(t, top, fmt.Sprintf("%d/%d", i%3, i), randomBytes(byte(i), i*i%(maxPut+1)))
	}
	return top
}

func TestSmallFilesShareAFlowUnlessAnEndIsOlder(t *testing.T) {
	const files = 200
	top := smallFiles(t, files)
	for _, c := range []struct {
		sender, receiver byte
		flows            int
	}{{2, 2, 1}, {2, 1, 1 + files}, {1, 2, 1 + files}} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		g := &gauge{Listener: listener}
		s := serveOn(t, g, ReceiverConfig{version: c.receiver})
		r := request(s.address, top)
		r.version = c.sender
		result := mustSend(t, r)
		if s.stop(); g.flows != c.flows || result.Files != files || result.Sent != result.Size {
			t.Errorf("%+v: %d flows, %+v", c, g.flows, result)
		}
		sameTree(t, filepath.Join(s.dir, "top"), top)
	}
}

// The payload is written from docs/send.md, and never changes.
func TestPackVersion2(t *testing.T) {
	file := entry{kindFile, 0o640, 11, time.Unix(1700000000, 5), "d/f", ""}
	want := []message{{kind: msgPut, entry: file, content: "hello world"}, {kind: msgSync}}
	head := "P\x00\x1ef\x01\xa0\x00\x00\x00\x00\x00\x00\x00\x0b\x00\x00\x00\x00\x65\x53\xf1\x00\x00\x00\x00\x05\x00\x03d/f\x00\x00Y\x00\x00"
	storedBlock := "\x01\x24\x00\xdb\xff"
	if got, err := unpack([]byte("\x00\x29" + storedBlock + head + "hello world")); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzPack(f *testing.F) {
	packed := func(messages []message) []byte {
		var p pack
		for _, m := range messages {
			p.add(append(frameHead(m.kind, m.payload()), m.payload()...), m.content)
		}
		return p.take()
	}
	f.Add(packed(append(slices.Clone(samples), message{kind: msgPut, entry: entry{kindFile, 0o644, 2, time.Unix(1, 0), "a", ""}, content: "hi"})))
	f.Fuzz(func(t *testing.T, payload []byte) {
		messages, err := unpack(payload)
		if err != nil {
			return
		}
		if again, err := unpack(packed(messages)); err != nil || !slices.Equal(again, messages) {
			t.Errorf("%+v came back as %+v, %v", messages, again, err)
		}
	})
}

func TestTheLargestMessagesFitTheirFrames(t *testing.T) {
	var flow bytes.Buffer
	out, in := newWire(&flow, roleSender), newWire(&flow, roleReceiver)
	out.packs, in.packs = true, true
	var sent []message
	for i := range byte(40) {
		e := entry{kindFile, 0o644, int64(i%2) * maxPut, time.Unix(1, 0), string(randomBytes(i, maxPath)), ""}
		sent = append(sent, message{kind: msgPut, entry: e, content: string(randomBytes(i, int(e.size)))})
	}
	check(t, out.send(sent...))
	for i, want := range sent {
		if got, err := in.read(); err != nil || got != want {
			t.Fatalf("message %d: %v", i, err)
		}
	}
}

func TestExclusions(t *testing.T) {
	names := []string{"top/a.tmp", "top/cache/", "top/src/cache", "top/src/b.tmp", "top/src/[x]", "top/src/deep/c.o"}
	for pattern, want := range map[string]string{
		"*.tmp":         "top/a.tmp top/src/b.tmp",
		"cache/":        "top/cache/",
		"src/cache":     "top/src/cache",
		"/top/*.tmp":    "top/a.tmp",
		"/src/*":        "",
		"src/**.[!t]":   "top/src/deep/c.o",
		"?.[[:lower:]]": "top/src/deep/c.o",
		`\[x]`:          "top/src/[x]",
	} {
		e, err := ParseExclusion(pattern)
		check(t, err)
		got := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !e.matches(strings.CutSuffix(name, "/")) })
		if strings.Join(got, " ") != want {
			t.Errorf("%s matches %q", pattern, got)
		}
	}
}

func FuzzExclusion(f *testing.F) {
	f.Add("a.b+(c)")
	f.Fuzz(func(t *testing.T, pattern string) {
		e, err := ParseExclusion(pattern)
		if err == nil && !strings.ContainsAny(pattern, `[\/`) && !e.matches("top/"+pattern, false) {
			t.Errorf("%q does not match itself", pattern)
		}
	})
}

func TestWhatIsExcludedIsNotEvenRead(t *testing.T) {
	needLinux(t)
	top, s := smallFiles(t, 6), serve(t, ReceiverConfig{})
	t.Chdir(top) // a socket's path must be short
	socket, err := net.Listen("unix", "1/socket")
	check(t, err)
	defer socket.Close()
	r := request(s.address, top)
	var notices []string
	r.Notice = func(text string) { notices = append(notices, text) }
	for _, pattern := range []string{"/top/1/", "/2"} {
		e, err := ParseExclusion(pattern)
		check(t, err)
		r.Exclude = append(r.Exclude, e)
	}
	if result := mustSend(t, r); result.Files != 4 || len(notices) != 1 || !strings.Contains(notices[0], "/2 matches nothing") {
		t.Errorf("%+v, with the notices %q", result, notices)
	}
	absent(t, s.dir, "top/1")
}

func BenchmarkDeepTree(b *testing.B) {
	for _, depth := range []int{100, 400} {
		b.Run(fmt.Sprint(depth), func(b *testing.B) {
			s, err := openStore(b.TempDir(), false)
			check(b, err)
			defer s.close()
			for b.Loop() {
				for name := "d"; len(name) < 2*depth; name += "/d" {
					s.handleRequest(b.Context(), message{kind: msgOffer, entry: entry{kind: kindFolder, name: name}})
					p, err := s.stage(b.Context(), entry{kind: kindFile, name: name + "/f"}, "")
					check(b, err)
					s.commitBatch(b.Context(), []*pendingAnswer{{request: msgPut, name: p.entry.name, staged: p}})
				}
				check(b, os.RemoveAll(s.root.Name()+"/d"))
				s.closeFolders()
			}
		})
	}
}
