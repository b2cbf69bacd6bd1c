package overudp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

const tunnelPort = 9899

// program returns the path of a program of the named Debian package.
func program(t *testing.T, name, debianPackage string) string {
	t.Helper()
	tier.System(t)
	path, err := exec.LookPath(name)
	if err != nil {
		tier.Require(t, fmt.Errorf("%w: install %s", err, debianPackage))
	}
	return path
}

// withUsrsctp runs f in a lab, since the examples bind the wildcard address.
func withUsrsctp(t *testing.T, name string, f func(t *testing.T, n *netem.Network, cmd *exec.Cmd)) {
	t.Parallel()
	path := program(t, "/usr/lib/usrsctp/"+name, "libusrsctp-examples")
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) { f(t, n, exec.Command(path)) })
}

func startOn(t *testing.T, host *netem.Host, cmd *exec.Cmd, args ...string) {
	t.Helper()
	cmd.Args = append(cmd.Args, args...)
	want(t, host.StartUnprivileged(cmd), nil)
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
}

func TestUsrsctpServer(t *testing.T) {
	withUsrsctp(t, "echo_server", func(t *testing.T, n *netem.Network, cmd *exec.Cmd) {
		startOn(t, n.Server, cmd, strconv.Itoa(tunnelPort))
		// It answers from the address that routing picks, so that is the one to ask.
		for _, address := range []netip.Addr{n.Paths[0].Server.IPv4, n.Paths[0].Server.IPv6} {
			var client assoc.Association
			wait.Until(t, "the server listens", func() bool {
				var err error
				if client, err = (Stack{}).Dial(bounded(t), netip.AddrPortFrom(address, 7), assoc.Config{UDPPort: tunnelPort}); errors.Is(err, syscall.ECONNREFUSED) {
					time.Sleep(100 * time.Millisecond) // ICMP is rate-limited
					return false
				}
				want(t, err, nil)
				return true
			})
			t.Cleanup(client.Abort)
			wantMTU(t, client, ethernetMTU)
			echo := func(m assoc.Message) {
				t.Helper()
				want(t, client.Send(bounded(t), m), nil)
				buffer := make([]byte, 10_000)
				piece, err := client.Receive(bounded(t), buffer)
				if want(t, err, nil); piece.Stream != m.Stream || piece.PPID != m.PPID || !piece.End || !bytes.Equal(buffer[:piece.N], m.Data) {
					t.Fatalf("%d bytes on stream %d came back as %+v", len(m.Data), m.Stream, piece)
				}
			}
			for i, size := range []int{1, client.Info().Payload, client.Info().Payload + 1, 9000} {
				data := bytes.Repeat([]byte("0123456"), size)[:size]
				echo(assoc.Message{Stream: uint16(i), PPID: 0x01020304, Data: data, Delivery: assoc.Delivery{Unordered: i%2 == 1}})
			}

			// Of a long message, it echoes only the last piece that it reads. Every twentieth full packet is lost.
			var full atomic.Int32
			n.Paths[0].SetFilter(func(p netem.Packet) bool { return p.Size < ethernetMTU || full.Add(1)%20 != 0 })
			long := make([]byte, 300_000)
			_, _ = rand.NewChaCha8([32]byte{}).Read(long)
			want(t, client.Send(bounded(t), assoc.Message{Data: long}), nil)
			if back := receive(t, client); !bytes.HasSuffix(long, back) || client.Stats().Retransmits == 0 {
				t.Errorf("a long message came back as %d bytes, after %+v", len(back), client.Stats())
			}

			n.Paths[0].SetFilter(func(p netem.Packet) bool { return !bytes.Contains(p.Data, []byte("doomed")) })
			want(t, client.Send(bounded(t), assoc.Message{Data: []byte("doomed"), Delivery: assoc.Delivery{Limit: assoc.LimitRetransmits}}), nil)
			want(t, client.Flush(bounded(t)), nil)
			echo(assoc.Message{Data: []byte("after the gap")})
			want(t, client.Shutdown(bounded(t)), nil)
		}
	})
}

func TestUsrsctpClient(t *testing.T) {
	withUsrsctp(t, "client", func(t *testing.T, n *netem.Network, cmd *exec.Cmd) {
		l := listenOn(t, n.Server, assoc.Config{})
		stdin, err := cmd.StdinPipe()
		want(t, err, nil)
		stdout, err := cmd.StdoutPipe()
		want(t, err, nil)
		port := strconv.Itoa(int(l.port))
		startOn(t, n.Client, cmd, netem.ServerIPv6.String(), port, "0", strconv.Itoa(tunnelPort), port)
		server := accept(t, l)
		_, err = io.WriteString(stdin, "question\n")
		want(t, err, nil)
		if got := string(receive(t, server)); got != "question\n" {
			t.Errorf("got %q", got)
		}
		want(t, server.Send(bounded(t), assoc.Message{Data: []byte("the answer\n")}), nil)
		for lines := bufio.NewScanner(stdout); !strings.HasSuffix(lines.Text(), "the answer"); {
			if !lines.Scan() {
				t.Fatal("the client did not print the answer")
			}
		}
		want(t, stdin.Close(), nil)
		want(t, failure(t, server), io.EOF)
	})
}

func TestUsrsctpSendsMoreThanTheWindowInOneMessage(t *testing.T) {
	withUsrsctp(t, "tsctp", func(t *testing.T, n *netem.Network, cmd *exec.Cmd) {
		const size = receiveWindow + 1<<20
		l := listenOn(t, n.Server, assoc.Config{})
		port := strconv.Itoa(int(l.port))
		startOn(t, n.Client, cmd, "-a", "1207", "-n", "1", "-l", strconv.Itoa(size), "-S", strconv.Itoa(2*size),
			"-p", port, "-U", port, netem.ServerIPv4.String())
		server := accept(t, l)
		if got := len(receive(t, server)); got != size || server.Info().PeerAdaptation != 1207 {
			t.Errorf("got %d bytes from %+v", got, server.Info())
		}
		want(t, failure(t, server), io.EOF)
	})
}
