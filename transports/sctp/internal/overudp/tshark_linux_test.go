package overudp

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// A finding is what tshark says of a packet.
type finding struct {
	chunks                      []string
	goodSum, malformed, adapted bool
}

func dissect(t *testing.T, tshark string, packets [][]byte) (findings []finding) {
	t.Helper()
	const pcapMagic, pcapVersion, linkRawIP = 0xa1b2c3d4, 4<<16 | 2, 101
	file, _ := binary.Append(nil, binary.LittleEndian, []uint32{pcapMagic, pcapVersion, 0, 0, maxDatagram, linkRawIP})
	for _, p := range packets {
		file, _ = binary.Append(file, binary.LittleEndian, []uint32{0, 0, uint32(len(p)), uint32(len(p))})
		file = append(file, p...)
	}
	cmd := exec.CommandContext(bounded(t), tshark, "-n", "-r", "-", "-o", "sctp.checksum:CRC-32C", "-T", "fields",
		"-e", "sctp.chunk_type", "-e", "sctp.checksum.status", "-e", "_ws.malformed", "-e", "sctp.adaptation_layer_indication")
	var complaints strings.Builder
	cmd.Stdin, cmd.Stderr, cmd.Env = bytes.NewReader(file), &complaints, []string{"HOME=" + t.TempDir()}
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v: %s", err, &complaints)
	}
	for line := range strings.Lines(string(out)) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		findings = append(findings, finding{strings.Split(fields[0], ","), fields[1] == "1", fields[2] != "", fields[3] != ""})
	}
	if len(findings) != len(packets) {
		t.Fatalf("tshark read %d packets of %d", len(findings), len(packets))
	}
	return findings
}

// sendEveryChunk makes every kind of chunk that we send.
func sendEveryChunk(t *testing.T, l *listener, address netip.Addr) {
	config := assoc.Config{UDPPort: tunnelPort, Adaptation: 1}
	client, server := connect(t, l, address, config)
	wantMTU(t, client, ethernetMTU)
	want(t, client.Send(bounded(t), assoc.Message{Data: []byte("doomed"), Delivery: assoc.Delivery{Limit: assoc.LimitRetransmits}}), nil)
	want(t, client.Flush(bounded(t)), nil)
	transfer(t, client, server, 50_001)
	want(t, server.Send(bounded(t), assoc.Message{Data: make([]byte, 5003)}), nil)
	want(t, client.Shutdown(bounded(t)), nil)

	client, server = connect(t, l, address, config)
	client.Abort()
	want(t, failure(t, server), syscall.ECONNRESET)
	client, server = connect(t, l, address, config)
	server.(*association).fail(errRestarted)
	_ = client.Send(bounded(t), assoc.Message{Data: []byte{1}}) // a probe may have found out already
	want(t, failure(t, client), syscall.ECONNRESET)
}

func TestTsharkFindsNoFault(t *testing.T) {
	t.Parallel()
	tshark := program(t, "tshark", "tshark")
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		var packets [][]byte
		n.Paths[0].SetFilter(func(p netem.Packet) bool {
			if p.Protocol == netem.UDP {
				packets = append(packets, slices.Clone(p.Data))
			}
			return !bytes.Contains(p.Data, []byte("doomed"))
		})
		l := listenOn(t, n.Server, assoc.Config{UDPPort: tunnelPort, Adaptation: 2})
		sendEveryChunk(t, l, netem.ServerIPv4)
		sendEveryChunk(t, l, netem.ServerIPv6)
		n.Paths[0].SetFilter(nil)

		// The controls are the first INIT with a bit flipped, and with a length that lies.
		const start = 20 + 8
		damaged, overlong := slices.Clone(packets[0]), slices.Clone(packets[0])
		damaged[start+headerSize+tlvHeaderSize] ^= 1
		overlong[start+headerSize+tlvHeaderSize+initSize+3] += 100
		seal(overlong[start:])
		findings := dissect(t, tshark, append(packets, damaged, overlong))
		if controls := findings[len(packets):]; controls[0].goodSum || !controls[1].goodSum || !controls[1].malformed {
			t.Errorf("the check misses a fault: %+v", controls)
		}

		var seen []string
		for i, f := range findings[:len(packets)] {
			if isInit := f.chunks[0] == "1" || f.chunks[0] == "2"; !f.goodSum || f.malformed || f.adapted != isInit {
				t.Errorf("%+v in % x", f, packets[i])
			}
			seen = append(seen, f.chunks...)
		}
		for _, kind := range []chunkType{
			chunkInit, chunkInitAck, chunkCookieEcho, chunkCookieAck, chunkData, chunkSack, chunkHeartbeat, chunkHeartbeatAck,
			chunkPad, chunkForwardTSN, chunkShutdown, chunkShutdownAck, chunkShutdownComplete, chunkAbort,
		} {
			if !slices.Contains(seen, fmt.Sprint(kind)) {
				t.Errorf("the capture has no chunk of type %d", kind)
			}
		}
	})
}
