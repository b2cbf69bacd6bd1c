package main

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

// Each program moves a file over a link whose buffer Cubic would fill. A ping beside
// the transfer shows whether neat run kept the queue short.
func TestRunHoldsBackRealPrograms(t *testing.T) {
	t.Parallel()
	const rtt, queued = 30 * time.Millisecond, 100 * time.Millisecond
	link := netem.Link{Rate: 4 * netem.Mbps, RTT: rtt, Buffer: time.Second}
	var programs sync.WaitGroup // all at once, as they mostly wait
	defer programs.Wait()
	for _, c := range []struct{ name, flags, script string }{
		{"curl", "--profile scavenger", "curl -sS --noproxy '*' -o copy http://$WEB/file"},
		{"wget", "--deadline 1h --size 2MB", "wget -q --no-proxy -O copy http://$WEB/file"},
		{"git", "--profile scavenger", "git -c http.proxy= clone -q http://$WEB/.git clone && mv clone/file copy"},
		{"rsync", "--profile scavenger", "rsync file rsync://$RSYNC/here/copy"},
		{"go", "--profile scavenger", `"$NEAT" get -o copy http://$WEB/file`},
		{"curl without an intent", "", "curl -sS --noproxy '*' -o copy http://$WEB/file"},
	} {
		test := func(t *testing.T) {
			for _, program := range []string{"curl", "wget", "git", "rsync"} {
				if strings.HasPrefix(c.script, program) {
					tier.Program(t, program)
				}
			}
			labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network) {
				folder, content := t.TempDir(), make([]byte, 1_500_000)
				_, _ = rand.NewChaCha8([32]byte{}).Read(content)
				check(t, os.WriteFile(filepath.Join(folder, "file"), content, 0o600))
				if c.name == "git" {
					commitAll(t, folder)
				}
				cmd := runCommand(t, c.flags, "sh", "-c", c.script)
				cmd.Env = append(cmd.Env, "WEB="+serveFiles(t, n, folder), "RSYNC="+serveRsync(t, n, folder), "NEAT="+self(t), "HOME="+folder, "NO_PROXY=*")
				var output bytes.Buffer
				cmd.Dir, cmd.Stdout, cmd.Stderr = folder, &output, &output
				pinger, err := meter.StartPing(n, netem.ServerIPv4)
				check(t, err)
				check(t, n.Client.StartUnprivileged(cmd))
				if err := cmd.Wait(); err != nil || strings.Contains(output.String(), "warning") {
					t.Fatalf("%v: %s", err, &output)
				}
				if copied, _ := os.ReadFile(filepath.Join(folder, "copy")); !bytes.Equal(copied, content) {
					t.Errorf("the copy differs, and has %d bytes", len(copied))
				}
				var delayed time.Duration
				for _, ping := range pinger.Stop().Answered() {
					if ping.RTT > rtt+queued {
						delayed += meter.PingInterval
					}
				}
				// The transfer takes over 3 s. The window of the handshake can fill the queue for a moment.
				t.Logf("pings were delayed for %v", delayed)
				if congested := delayed > 1200*time.Millisecond; congested != (c.flags == "") {
					labtest.Timingf(t, "pings waited over %v for %v", queued, delayed)
				}
			})
		}
		programs.Go(func() { t.Run(c.name, test) })
	}
}

func commitAll(t *testing.T, folder string) {
	t.Helper()
	git := exec.CommandContext(t.Context(), "sh", "-c", "git init -q && git add file && git -c user.name=test -c user.email=test@example.com commit -qm file && git update-server-info")
	git.Dir, git.Env = folder, []string{"PATH=" + os.Getenv("PATH")}
	if output, err := git.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
}

func listenOnServer(t testing.TB, n *netem.Network) net.Listener {
	t.Helper()
	listener, err := meter.Listen(context.Background(), n.Server, netip.AddrPortFrom(netem.ServerIPv4, 0).String(), meter.Cubic)
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func serveFiles(t *testing.T, n *netem.Network, folder string) (address string) {
	t.Helper()
	listener := listenOnServer(t, n)
	go func() { _ = http.Serve(listener, http.FileServer(http.Dir(folder))) }()
	return listener.Addr().String()
}

// serveRsync serves one client, as inetd would.
func serveRsync(t testing.TB, n *netem.Network, folder string) (address string) {
	t.Helper()
	listener, config := listenOnServer(t, n), filepath.Join(t.TempDir(), "rsyncd.conf")
	check(t, os.WriteFile(config, []byte("use chroot = no\nreverse lookup = no\nlog file = /dev/null\n[here]\nread only = no\npath = "+folder+"\n"), 0o600))
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		socket, _ := conn.(*net.TCPConn).File()
		defer socket.Close()
		server := exec.CommandContext(t.Context(), "rsync", "--daemon", "--config", config)
		// In a user namespace rsync is not root, and so does not try to become nobody.
		server.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER, UidMappings: []syscall.SysProcIDMap{{ContainerID: 1, Size: 1}}}
		server.Stdin, server.Stdout = socket, socket
		_ = server.Run() // the client reports any failure
	}()
	return listener.Addr().String()
}
