package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/neat-go/neat/internal/testtool/daemontest"
)

const (
	denyPort9  = `{"match": {"port": {"value": 9}}, "properties": [[]]}` + "\r\n"
	denyInRego = "package neat.closed\n\ndeny contains \"closed for the day\" if true\n"
)

func withDaemon(t *testing.T) *daemontest.Daemon {
	d := daemontest.Start(t, daemontest.Config(t))
	t.Setenv("NEAT_SOCKET", d.Socket)
	return d
}

func decoded[T any](p *process) (document T) {
	p.t.Helper()
	check(p.t, json.Unmarshal([]byte(p.exits(exitOK).out.String()), &document))
	return document
}

// eventually runs a command until its output contains text. The command offers no
// event to wait for.
func eventually(t *testing.T, text string, args ...string) *process {
	t.Helper()
	for deadline := time.Now().Add(testTimeout / 2); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		p := neat(t, args...)
		if <-p.done; strings.Contains(p.out.String(), text) {
			return p
		}
	}
	t.Fatalf("%v never printed %q", args, text)
	return nil
}

func TestPolicyEdits(t *testing.T) {
	withDaemon(t)
	file := write(t, t.TempDir(), "deny.policy", denyPort9)
	neat(t, "policy", "put", file).exits(exitOK).prints("created deny.policy")
	neat(t, "explain", "127.0.0.1:9").exits(exitFailure).prints("denied by deny.policy", "Answered by the daemon")
	neat(t, "policy", "get", "deny.policy").exits(exitOK).received([]byte(denyPort9))
	tag := decoded[struct{ Policy struct{ Etag string } }](neat(t, "policy", "get", "--json", "deny.policy")).Policy.Etag
	neat(t, "policy", "list").exits(exitOK).prints("deny.policy", tag, "built in")

	launch(t, strings.NewReader("{}"), "policy", "put", "--if-match", tag, "deny.policy", "-").exits(exitOK).prints("replaced")
	neat(t, "policy", "put", "--if-match", tag, file).exits(exitFailure, "has changed")
	neat(t, "policy", "delete", "--if-match", tag, "deny.policy").exits(exitFailure, "has changed")
	neat(t, "policy", "delete", "deny.policy").exits(exitOK)
	neat(t, "policy", "get", "deny.policy").exits(exitFailure, "no such policy file")

	put := func(name, text string) *process {
		return launch(t, strings.NewReader(text), "policy", "put", name, "-")
	}
	put("a.policy", "{\n,").exits(exitFailure, "a.policy:2:")
	put("a.policy", "\xff").exits(exitFailure, "not UTF-8")
	put("a.policy", strings.Repeat(" ", maxPolicySize+1)).exits(exitFailure, "1 MiB")
	put("../a.policy", "{}").exits(exitFailure, "without a folder")
	put("\xff.policy", "{}").exits(exitFailure, "printable UTF-8")
	neat(t, "policy", "put", "-").exits(exitUsage, "NAME")
}

func TestListingsHaveEveryPage(t *testing.T) {
	config := daemontest.Config(t)
	for i := range 1100 {
		write(t, config.PolicyDir, fmt.Sprintf("%04d.policy", i), "{}")
	}
	t.Setenv("NEAT_SOCKET", daemontest.Start(t, config).Socket)
	neat(t, "policy", "list").exits(exitOK).prints("0000.policy", "1099.policy")
}

func TestFlowsAndCIB(t *testing.T) {
	withDaemon(t)
	address := peer(t, func(conn *net.TCPConn) { _, _ = io.Copy(io.Discard, conn) })
	launch(t, idle(t, strings.Repeat("x", 2048)), "connect", address)
	eventually(t, " KiB", "flows").prints(address, "sdk", "default")
	type flow struct{ ID, Profile string }
	id := decoded[struct{ Flows []flow }](neat(t, "flows", "--json")).Flows[0].ID
	if got := decoded[flow](neat(t, "flows", "set", id, "--profile", "BULK", "--json")); got != (flow{id, "bulk"}) {
		t.Errorf("after the change: %+v", got)
	}
	neat(t, "flows", "set", "999", "--profile", "bulk").exits(exitFailure, "flow 999")
	neat(t, "flows", "set", "x", "--profile", "bulk").exits(exitUsage, "no flow ID")
	neat(t, "flows", "set", id).exits(exitUsage, "--profile")
	eventually(t, address, "cib").prints("working", "loopback")
}

func TestWithoutDaemon(t *testing.T) {
	needLinux(t)
	for _, args := range [][]string{{"flows"}, {"cib"}, {"policy", "list"}, {"policy", "get", "a.policy"}, {"policy", "delete", "a.policy"}} {
		t.Setenv("NEAT_SOCKET", "none")
		neat(t, args...).exits(exitFailure, "needs the daemon")
		t.Setenv("NEAT_SOCKET", filepath.Join(t.TempDir(), "absent"))
		neat(t, args...).exits(exitFailure, "cannot be reached", "start neatd")
	}
	neat(t, "explain", "127.0.0.1:9").exits(exitFailure, "cannot be reached")
	neat(t, "doctor").exits(exitFailure, "every dial fails").prints("cannot be reached")
	neat(t, "demo", "--no-lab").exits(exitOK) // it never asks a daemon
}

func TestDoctorReportsABrokenReload(t *testing.T) {
	d := withDaemon(t)
	neat(t, "doctor").exits(exitOK).prints(d.Socket, "the daemon's files (0)")
	write(t, d.PolicyDir, "broken.policy", "{")
	eventually(t, "the last reload failed", "doctor").exits(exitFailure, "last good").prints("broken.policy:1:")
	neat(t, "policy", "list").exits(exitOK, "not in force")
	neat(t, "policy", "delete", "broken.policy").exits(exitOK)
	neat(t, "doctor").exits(exitOK)
}

func TestRegoEmbedded(t *testing.T) {
	folder := t.TempDir()
	script := write(t, folder, "closed.rego", denyInRego)
	neat(t, "policy", "check", folder, script).exits(exitOK)
	neat(t, "explain", "--policy-dir", folder, "127.0.0.1:9").exits(exitFailure).prints("closed for the day", "Answered by the embedded engine")
	neat(t, "explain", "--policy-dir", folder, "--json", "127.0.0.1:9").exits(exitFailure).prints(`"answered_by": "embedded"`)
	neat(t, "connect", "--policy-dir", folder, "127.0.0.1:9").exits(exitFailure, "closed for the day")
	launch(t, strings.NewReader(`[{"transport": {"value": "TCP"}}]`), "policy", "eval", "--pib", folder, "-").exits(exitOK, ".rego files were checked but not run")
	neat(t, "policy", "check", write(t, folder, "bad.rego", "package neat.bad\n\ndeny contains")).exits(exitFailure, "bad.rego:3")
}

func TestHalfAnUploadIsReset(t *testing.T) {
	needLinux(t)
	// upload takes what was sent, calls then, and returns how the flow ends.
	upload := func(conn net.Conn, then func()) error {
		if _, err := io.ReadFull(conn, make([]byte, len("half"))); err != nil {
			return err
		}
		then()
		_, err := io.Copy(io.Discard, conn)
		return err
	}
	arrived, ended := make(chan bool, 2), make(chan error, 3)
	receive := func(conn *net.TCPConn) { ended <- upload(conn, func() { arrived <- true }) }

	client := launch(t, idle(t, "half"), "connect", peer(t, receive))
	<-arrived
	client.interrupt()
	client.exits(exitInterrupted)

	failing := io.MultiReader(strings.NewReader("half"), iotest.ErrReader(errors.New("bad disk")))
	launch(t, failing, "connect", peer(t, receive)).exits(exitFailure, "bad disk")

	server, address := listening(t, idle(t, "half"))
	conn, err := net.Dial("tcp", address)
	check(t, err)
	defer conn.Close()
	ended <- upload(conn, server.interrupt)

	for range cap(ended) {
		if err := <-ended; !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("the peer saw %v, not a reset", err)
		}
	}
}

func TestPrintableLines(t *testing.T) {
	if got := printableLines("a\r\n\tb\x1b[2J\n"); !strings.HasPrefix(got, "a\n    b") || strings.Contains(got, "\x1b") {
		t.Errorf("%q", got)
	}
}
