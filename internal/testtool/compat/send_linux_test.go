package compat_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

const treeFiles = 12

// modified is the time of each file that a test sends.
var modified = time.Unix(1_700_000_000, 500)

func treeFile(i int) (name string, content []byte) {
	return fmt.Sprintf("file%d", i), randomBytes(byte(i), i*i*3000)
}

// makeTree returns a folder named tree, with files from empty to large, a link and an empty folder.
func makeTree(t *testing.T) string {
	t.Helper()
	tree := filepath.Join(t.TempDir(), "tree")
	check(t, os.MkdirAll(filepath.Join(tree, "empty"), 0o755))
	check(t, os.Symlink("file1", filepath.Join(tree, "link")))
	for i := range treeFiles {
		name, content := treeFile(i)
		check(t, os.WriteFile(filepath.Join(tree, name), content, 0o700))
		check(t, os.Chtimes(filepath.Join(tree, name), modified, modified))
	}
	return tree
}

// checkTree checks that dir has a copy of what makeTree makes.
func checkTree(t *testing.T, dir string) {
	t.Helper()
	tree := filepath.Join(dir, "tree")
	for i := range treeFiles {
		name, content := treeFile(i)
		if !bytes.Equal(readFile(t, tree, name), content) {
			t.Errorf("%s arrived with other content", name)
		}
		info, err := os.Stat(filepath.Join(tree, name))
		check(t, err)
		if info.Mode() != 0o700 || !info.ModTime().Equal(modified) {
			t.Errorf("%s arrived with mode %v and time %v", name, info.Mode(), info.ModTime())
		}
	}
	if target, err := os.Readlink(filepath.Join(tree, "link")); target != "file1" {
		t.Errorf("the link points to %q: %v", target, err)
	}
	_, err := os.ReadDir(filepath.Join(tree, "empty"))
	check(t, err)
}

func TestSendStoresATree(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		dir, tree, token := t.TempDir(), makeTree(t), filepath.Join(t.TempDir(), "token")
		check(t, os.WriteFile(token, []byte("a token for this test alone\n"), 0o600))
		address := p.server.start(t, noDaemon, "receive", "--token-file", token, "--dir", dir, "127.0.0.1:0").address()
		send := func() report {
			return p.client.start(t, noDaemon, "send", "--json", "--token-file", token, tree, address).report(0)
		}
		if r := send(); r.Send.Files != treeFiles {
			t.Errorf("the sender reports %+v, want %d files", r.Send, treeFiles)
		}
		checkTree(t, dir)
		if r := send(); r.Send.Files != treeFiles || r.Send.BytesSent != 0 {
			t.Errorf("the second run reports %+v, want all files verified and none sent", r.Send)
		}
	})
}

// The released programs leave a partial file, and each pairing completes it.
func TestSendResumesAReleasedPartialFile(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		const size, cut = 3 << 20, 2 << 20
		dir, file, content := t.TempDir(), filepath.Join(t.TempDir(), "large"), randomBytes(1, size)
		check(t, os.WriteFile(file, content, 0o600))

		receiver := released.start(t, noDaemon, "receive", "--dir", dir, "127.0.0.1:0")
		sender := released.start(t, noDaemon, "send", file, stallingRelay(t, receiver.address(), cut))
		sender.waitForOutput("a partial file", func() bool { return sizeOf(dir, ".neat-receive/v1/*.part") >= cut/2 })
		sender.kill()
		receiver.stop()
		kept := sizeOf(dir, ".neat-receive/v1/*.part")

		address := p.server.start(t, noDaemon, "receive", "--dir", dir, "127.0.0.1:0").address()
		if r := p.client.start(t, noDaemon, "send", "--json", file, address).report(0); kept == 0 || r.Send.BytesSent != size-kept {
			t.Errorf("sent %d bytes of %d, after %d were kept", r.Send.BytesSent, size, kept)
		}
		if !bytes.Equal(readFile(t, dir, "large"), content) {
			t.Error("the file arrived with other content")
		}
	})
}

// sizeOf returns the size of the file in dir that matches the pattern, or 0 if there is none.
func sizeOf(dir, pattern string) int {
	names, _ := filepath.Glob(filepath.Join(dir, pattern))
	for _, name := range names {
		if info, err := os.Stat(name); err == nil {
			return int(info.Size())
		}
	}
	return 0
}

// stallingRelay returns the address of a TCP relay to server, which passes on only the
// first limit bytes that each client sends.
func stallingRelay(t *testing.T, server string, limit int64) string {
	t.Helper()
	return serve(t, listen(t), func(client net.Conn) {
		upstream, err := net.Dial("tcp", server)
		if err != nil {
			t.Error(err)
			return
		}
		var replies sync.WaitGroup
		replies.Go(func() { _, _ = io.Copy(client, upstream) })
		_, _ = io.CopyN(upstream, client, limit)
		_, _ = io.Copy(io.Discard, client)
		upstream.Close()
		replies.Wait()
	})
}

// Each file has a flow of its own, and the mapping must put them all on one association.
func TestSCTPMapsManyFlowsToOneAssociation(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		dir := t.TempDir()
		address := p.server.start(t, noDaemon, "receive", "--dir", dir, "127.0.0.1:0").address()
		port, stopRelay := sctpRelay(t, address)
		r := p.client.start(t, noDaemon, "send", "--json", "--transport", "sctp/udp", "--udp-port", port, makeTree(t), address).report(0)
		if r.Transport != "SCTP/UDP" || !r.Association.Mapped {
			t.Errorf("the sender reports %s and %+v, want a mapped flow of SCTP/UDP", r.Transport, r.Association)
		}
		checkTree(t, dir)
		if associations := stopRelay(); associations != 1 {
			t.Errorf("the sender began %d associations, want 1", associations)
		}
	})
}

// The listener ends its side only when the mapping has told it of the client's half-close.
func TestSCTPFlowEchoesAndHalfCloses(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		listener := p.server.start(t, noDaemon, "listen", "--echo", "--json", "127.0.0.1:0")
		client := p.client.start(t, noDaemon, "connect", "--json", "--transport", "sctp/udp", listener.address())
		client.echo(randomBytes(1, 3<<20))
		if r := client.report(0); !r.Association.Mapped {
			t.Error("the flow is not mapped")
		}
		if r := decode[report](t, []byte(listener.announced(`(?m)^(\{.*\})\n`))); r.Error != "" || !r.Association.Mapped {
			t.Errorf("the listener reports %+v, want a mapped flow with an orderly end", r)
		}
	})
}

// sctpRelay relays UDP between a client and server, and returns its port. The function stop
// ends the relay, and returns how many associations were begun through it.
func sctpRelay(t *testing.T, server string) (port string, stop func() (associations int)) {
	t.Helper()
	serverAddress, err := net.ResolveUDPAddr("udp", server)
	check(t, err)
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: serverAddress.IP})
	check(t, err)
	// These are the offsets of the first chunk's type, and of an INIT's Initiate Tag (RFC 9260).
	const typeOffset, tagOffset, typeInit = 12, 16, 1
	tags := make(map[uint32]bool) // A retransmitted INIT has the same tag.
	var relay sync.WaitGroup
	relay.Go(func() {
		var client *net.UDPAddr
		for packet := make([]byte, 1<<16); ; {
			n, from, err := conn.ReadFromUDP(packet)
			if err != nil {
				return
			}
			to := client
			if from.Port != serverAddress.Port {
				client, to = from, serverAddress
			}
			if n >= tagOffset+4 && packet[typeOffset] == typeInit {
				tags[binary.BigEndian.Uint32(packet[tagOffset:])] = true
			}
			_, _ = conn.WriteToUDP(packet[:n], to) // SCTP retransmits what is lost.
		}
	})
	stop = func() int {
		conn.Close()
		relay.Wait()
		return len(tags)
	}
	t.Cleanup(func() { stop() })
	return portOf(t, conn.LocalAddr().String()), stop
}
