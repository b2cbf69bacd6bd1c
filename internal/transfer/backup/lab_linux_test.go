package backup

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

var labLink = netem.Topology{Links: []netem.Link{{Rate: 20 * netem.Mbps, RTT: 10 * time.Millisecond, Buffer: 50 * time.Millisecond}}}

func TestResumesAfterASilentCut(t *testing.T) {
	labtest.Run(t, labLink, func(t *testing.T, n *netem.Network) {
		var listener net.Listener
		check(t, n.Server.Do(func() (err error) { listener, err = net.Listen("tcp", ":9000"); return err }))
		// The receiver will not have noticed the cut when the sender comes back.
		s := serveOn(t, listener, ReceiverConfig{idleTimeout: 4 * time.Second})
		data := randomBytes(1, 2*mebibyte)
		r := request(netem.ServerName+":9000", put(t, t.TempDir(), "f", data))
		var noticed bool
		r.Notice = func(text string) {
			noticed = noticed || strings.Contains(text, "nothing heard")
			n.Paths[0].Restore()
		}
		r.idleTimeout, r.ConnectTimeout = 1500*time.Millisecond, 5*time.Second
		wait := inBackground(t, r)
		eventually(t, func() bool { return s.arrived("f") > mebibyte })
		n.Paths[0].Cut()
		result, err := wait()
		check(t, err)
		holds(t, s.dir, "f", data)
		if !noticed || result.Sent > 5*mebibyte/2 {
			t.Errorf("noticed: %v; %+v", noticed, result)
		}
	})
}

// The lab provides the mount namespace.
func TestFullDisk(t *testing.T) {
	labtest.Run(t, labLink, func(t *testing.T, _ *netem.Network) {
		from, dir := t.TempDir(), t.TempDir()
		tier.Require(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=2m"))
		t.Cleanup(func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) })
		s := serve(t, ReceiverConfig{Dir: dir})

		_, err := send(t, request(s.address, put(t, from, "huge", randomBytes(1, 16*mebibyte)), put(t, from, "small", []byte("x"))))
		wantError(t, err, "huge: the receiver's disk is full: 16.0 MiB are needed")
		holds(t, dir, "small", []byte("x"))

		// Each file would fit alone, but only two fit together.
		four := request(s.address)
		for i := range 4 {
			four.Paths = append(four.Paths, put(t, from, fmt.Sprint(i), randomBytes(3, 800_000)))
		}
		if result, _ := send(t, four); result.Files != 2 || result.Failed != 2 {
			t.Errorf("of four: %+v", result)
		}
		for i := range 4 {
			_ = os.Remove(filepath.Join(dir, fmt.Sprint(i)))
		}

		// The disk fills while a file arrives.
		pass, release := holdAt(t, 100_000)
		path := put(t, from, "f", randomBytes(2, mebibyte))
		wait := inBackground(t, request(relay(t, s.address, pass), path))
		eventually(t, func() bool { return s.arrived("f") > 0 })
		filler := put(t, dir, "filler", make([]byte, 3*mebibyte/2))
		release()
		_, err = wait()
		wantError(t, err, "f: the receiver's disk is full: no space left")
		absent(t, dir, "f")
		s.hasNoPartials(t)

		check(t, os.Remove(filler))
		mustSend(t, request(s.address, path))
		sameTree(t, filepath.Join(dir, "f"), path)
	})
}
