package rpc

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/neat-go/neat/internal/testtool/tier"
)

func nodeClient(t *testing.T, d *daemon, args ...string) (command *exec.Cmd, stderr *strings.Builder) {
	const example = "../../../examples/node"
	tier.Program(t, "node")
	if _, err := os.Stat(filepath.Join(example, "node_modules", "@grpc")); err != nil {
		tier.Require(t, &os.PathError{Op: "run npm ci in", Path: "examples/node", Err: os.ErrNotExist})
	}
	command, stderr = exec.CommandContext(d.ctx, "node", append([]string{filepath.Join(example, "client.js")}, args...)...), &strings.Builder{}
	command.Env, command.Stderr = append(os.Environ(), "NEAT_SOCKET="+d.socket(alice)), stderr
	return command, stderr
}

func TestNodeClientGetsTheWholeReply(t *testing.T) {
	listener := tcpListener(t)
	command, stderr := nodeClient(t, newDaemon(t), listener.Addr().String(), "low-latency")
	request := payload(5 << 20)
	var reply bytes.Buffer
	command.Stdin, command.Stdout = bytes.NewReader(request), &reply
	check(t, command.Start())
	far := acceptTCP(t, listener)
	check(t, errorOf(far.Write(must(io.ReadAll(far)))))
	check(t, far.Close())
	if err := command.Wait(); err != nil || !bytes.Equal(reply.Bytes(), request) || !strings.Contains(stderr.String(), "sent 5242880 bytes, received 5242880") {
		t.Errorf("got %d bytes and %v:\n%s", reply.Len(), err, stderr)
	}
}

func TestNodeClientThatIsStoppedResetsThePeer(t *testing.T) {
	for _, signal := range []os.Signal{os.Interrupt, os.Kill} {
		t.Run(signal.String(), func(t *testing.T) {
			listener := tcpListener(t)
			command, stderr := nodeClient(t, newDaemon(t), listener.Addr().String())
			stdin := must(command.StdinPipe())
			check(t, command.Start())
			check(t, errorOf(stdin.Write([]byte("x"))))
			far := acceptTCP(t, listener)
			check(t, errorOf(far.Read(make([]byte, 1))))
			check(t, command.Process.Signal(signal))
			wantReset(t, far)
			if command.Wait() == nil {
				t.Errorf("it reported success:\n%s", stderr)
			}
		})
	}
}

func TestNodeClientReportsAFailedDial(t *testing.T) {
	command, stderr := nodeClient(t, newDaemon(t), "127.0.0.1:0", "fast")
	if err := command.Run(); err == nil || !strings.Contains(stderr.String(), "INVALID_ARGUMENT") {
		t.Errorf("got %v:\n%s", err, stderr)
	}
}
