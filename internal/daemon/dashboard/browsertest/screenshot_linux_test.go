package browsertest

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

// TestScreenshots takes pictures of real downloads in the lab, as docs/dashboard.md describes.
func TestScreenshots(t *testing.T) {
	folder := os.Getenv("NEAT_SCREENSHOTS")
	if folder == "" {
		t.Skip("NEAT_SCREENSHOTS names no folder for them")
	}
	neat, err := filepath.Abs(filepath.Join(folder, "neat"))
	check(t, err)
	if netem.Role() == "" {
		if output, err := exec.Command("go", "-C", "../../../..", "build", "-o", neat, "./cmd/neat").CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		defer os.Remove(neat)
		t.Log("the pictures go to", folder)
	}
	link := netem.Link{Rate: 20 * netem.Mbps, RTT: 40 * time.Millisecond, Buffer: 200 * time.Millisecond}
	server := []netip.Addr{netem.ServerIPv6, netem.ServerIPv4}
	names := map[string][]netip.Addr{"backup.example": server, "mirror.example": server, "photos.example": server}
	labtest.Run(t, netem.Topology{Links: []netem.Link{link, link}, Names: names}, func(t *testing.T, n *netem.Network) {
		for _, path := range n.Paths {
			path.SetFilter(netem.DropIPv6) // which makes a race worth looking at
		}
		serveZeros(t, n)
		config := daemontest.Config(t)
		config.HTTP, config.MPTCPPathManager = daemontest.AnyPort, true
		s := &site{Daemon: daemontest.Start(t, config), t: t}
		get := func(url string, flags ...string) {
			cmd := exec.CommandContext(t.Context(), neat, append([]string{"get", "-o", "-", url}, flags...)...)
			cmd.Env = append(os.Environ(), "NEAT_SOCKET="+s.Socket)
			check(t, cmd.Start())
			t.Cleanup(func() { _ = cmd.Wait() })
		}
		p := openTab(t, s)
		shoot := func(name string) {
			for _, scheme := range []string{"light", "dark"} {
				p.prefer(scheme)
				picture := run(p, chromedp.CaptureScreenshot())
				check(t, os.WriteFile(filepath.Join(folder, name+"-"+scheme+".png"), picture, 0o644))
			}
		}
		shoot("signin")
		p.signIn().resize(1440, 716)

		get("http://backup.example/200000000", "--deadline", "10m")
		time.Sleep(8 * time.Second)
		get("http://mirror.example/900000000", "--profile", "scavenger")
		time.Sleep(14 * time.Second)
		get("http://photos.example/900000000", "--group", "sync", "--priority", "3")
		get("http://photos.example/900000000", "--group", "sync")
		time.Sleep(30 * time.Second)
		p.click("#flows tr", "backup.example")
		shoot("flows")
		p.click("nav a", "Groups")
		p.shows(".group", "sync")
		shoot("groups")

		get("http://mirror.example/900000000", "--transport", "mptcp")
		p.click("nav a", "CIB")
		p.shows("#paths", "MPTCP")
		shoot("cib")
		p.click("nav a", "Policies")
		p.fill("#new-name", "office.policy")
		p.press(enterKey)
		p.fill("#address", "mirror.example:80")
		p.fill("#text", "{\n  \"match\": {\"ip_version\": {\"value\": 4}},\n  \"properties\": {\n    \"group\": {\"value\": \"office\", \"score\": 2}\n  }\n}\n")
		p.shows("#effect", "changed")
		shoot("preview")
		s.put("office.policy", "{}")
		p.fill("#text", "{\n  \"priority\": 1,\n  \"match\": {,}\n}\n")
		p.shows("#diagnostics", "Line 3")
		p.shows("#conflict", "Someone else")
		shoot("conflict")
		p.click("nav a", "Flows")
		get("http://mirror.example:81/1")
		p.click("#flows tr", "failed")
		shoot("failed")
		p.click("#flows tr", "MPTCP")
		p.shows("#subflows", "bit/s")
		p.resize(420, 1700)
		shoot("narrow")
	})
}

// serveZeros answers on the server's port 80 with as many bytes as the path says.
func serveZeros(t *testing.T, n *netem.Network) {
	var listener net.Listener
	check(t, n.Server.Do(func() (err error) {
		// Cubic, whatever this machine's default is.
		config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
			closed := raw.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic") })
			return errors.Join(closed, err)
		}}
		listener, err = config.Listen(t.Context(), "tcp", ":80")
		return err
	}))
	zeros, err := os.Open("/dev/zero")
	check(t, err)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.ParseInt(r.URL.Path[1:], 10, 64)
		w.Header().Set("Content-Length", r.URL.Path[1:])
		_, _ = io.CopyN(struct{ io.Writer }{w}, zeros, size)
	})}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _, _ = server.Close(), zeros.Close() })
}
