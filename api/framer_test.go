package api

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

var framed = WithFramer(nil)

// onEachStream runs a test on each reliable transport, with and without TLS. connect adds its
// arguments to the options of the two ends.
func onEachStream(t *testing.T, test func(t *testing.T, connect func(near, far Option) (client, server *Flow))) {
	for _, transport := range []Transport{TCP, MPTCP, SCTPOverUDP} {
		for _, secure := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, TLS %t", transport, secure), func(t *testing.T) {
				if transport == MPTCP {
					needMPTCP(t)
				}
				test(t, func(near, far Option) (client, server *Flow) {
					dialing, listening := with(near, WithTransports(transport)), with(far)
					if secure {
						dialing, listening = append(dialing, WithTLS(clientTLS())), append(listening, WithTLS(serverTLS()))
					}
					client, server = pair(t, dialing, listening)
					equal(t, "transport", client.Report().Transport, transport)
					t.Cleanup(func() { _, _ = client.Abort(), server.Abort() })
					return client, server
				})
			})
		}
	}
}

func TestFramedMessagesComeBackWhole(t *testing.T) {
	onEachStream(t, func(t *testing.T, connect func(near, far Option) (client, server *Flow)) {
		client, server := connect(framed, framed)
		echoed := background(t, func() error { _, err := io.Copy(server, server); return errors.Join(err, server.CloseWrite()) })
		total := 0
		for _, size := range []int{1, 0, 300_000, 0, 5000} {
			check(t, client.WriteMessage(payload(size)))
			wantMessage(t, client, payload(size))
			total += size
		}
		equal(t, "bytes", [2]int64{client.Stats().BytesRead, client.Stats().BytesWritten}, [2]int64{int64(total), int64(total)})
		wantIs(t, client.WriteMessage(make([]byte, 16<<20-3)), syscall.EMSGSIZE)
		check(t, errors.Join(client.WriteMessage([]byte("long")), client.WriteMessage([]byte("next")), client.CloseWrite()))
		for _, want := range []string{"lon", "g", "nex"} {
			check(t, client.WaitReadable())
			piece := make([]byte, 3)
			n, err := client.Read(piece)
			check(t, err)
			equal(t, "piece", string(piece[:n]), want)
		}
		wantMessage(t, client, []byte("t"))
		_, err := client.ReadMessage()
		equal(t, "the end", err, io.EOF)
		echoed()
	})
}

func TestConcurrentMessagesDoNotMix(t *testing.T) {
	onEachStream(t, func(t *testing.T, connect func(near, far Option) (client, server *Flow)) {
		const writers, each = 6, 10
		client, server := connect(framed, framed)
		var writing sync.WaitGroup
		defer writing.Wait()
		for w := range writers {
			writing.Go(func() {
				for i := range each {
					_ = client.WriteMessage(bytes.Repeat([]byte{byte(w)}, 1+i*9000))
				}
			})
		}
		var seen [writers]int
		for range writers * each {
			message, err := server.ReadMessage()
			check(t, err)
			if w := message[0]; !bytes.Equal(message, bytes.Repeat([]byte{w}, 1+seen[w]*9000)) {
				t.Fatalf("message %d of writer %d is wrong", seen[w], w)
			}
			seen[message[0]]++
		}
	})
}

func TestATimeoutLeavesNoHalfMessage(t *testing.T) {
	message := payload(1<<20 + 1)
	onEachStream(t, func(t *testing.T, connect func(near, far Option) (client, server *Flow)) {
		client, server := connect(framed, framed)
		taken := 0
		for err := error(nil); err == nil || taken == 0; {
			check(t, client.SetWriteDeadline(time.Now().Add(10*time.Millisecond)))
			if err = client.WriteMessage(message); err == nil {
				taken++
			} else if timeout, ok := errors.AsType[net.Error](err); !ok || !timeout.Timeout() || !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatal(err)
			}
		}
		for range taken { // the writer's deadline has passed, and stays
			wantMessage(t, server, message)
		}
		check(t, client.SetWriteDeadline(time.Time{}))
		check(t, client.WriteMessage([]byte("last")))
		wantMessage(t, server, []byte("last"))
	})
}

func TestAPeerWithoutAFramerHasTheSameBytesEverywhere(t *testing.T) {
	onEachStream(t, func(t *testing.T, connect func(near, far Option) (client, server *Flow)) {
		client, server := connect(framed, Option{})
		check(t, errors.Join(client.WriteMessage([]byte("hi")), client.WriteMessage(nil), client.CloseWrite()))
		got, err := io.ReadAll(server)
		check(t, err)
		equal(t, "on the wire", string(got), "\x00\x00\x00\x02hi\x00\x00\x00\x00")

		for _, part := range []string{"\x00\x00", "\x00\x02o", "k\x00\x00\x00\x09cut"} {
			_, err := io.WriteString(server, part)
			check(t, err)
		}
		check(t, server.CloseWrite())
		wantMessage(t, client, []byte("ok"))
		for range 2 {
			_, err = client.ReadMessage()
			wantIs(t, err, io.ErrUnexpectedEOF)
		}
	})
}

func TestAnOversizedLengthFailsAtOnceAndForGood(t *testing.T) {
	onEachStream(t, func(t *testing.T, connect func(near, far Option) (client, server *Flow)) {
		client, server := connect(Option{}, WithFramer(LengthPrefix(100)))
		_, err := client.Write(append(binary.BigEndian.AppendUint32(nil, 101), 0, 0, 0, 0))
		check(t, err)
		for range 2 {
			_, err = server.ReadMessage()
			wantIs(t, err, syscall.EMSGSIZE)
		}
		wantIs(t, server.WriteMessage(payload(101)), syscall.EMSGSIZE)
		check(t, server.WriteMessage(payload(100)))
	})
}

func TestMessageOptionsSayWhatTheyComeTo(t *testing.T) {
	options := MessageOptions{Unordered: true, Lifetime: time.Minute}
	onEachStream(t, func(t *testing.T, connect func(near, far Option) (client, server *Flow)) {
		client, server := connect(framed, framed)
		check(t, client.WriteMessageWith([]byte("a"), MessageOptions{}))
		wantMessage(t, server, []byte("a"))
		equal(t, "unmet", len(client.Report().Unmet), 0)
		check(t, client.WriteMessageWith([]byte("b"), options))
		wantMessage(t, server, []byte("b"))
		if r := client.Report(); r.Transport == SCTPOverUDP && r.TLS == nil {
			equal(t, "unmet", len(r.Unmet), 0)
		} else {
			mentions(t, r.Unmet, "waits for earlier ones", "a message's lifetime")
		}
		mentions(t, client.WriteMessageWith(nil, MessageOptions{Lifetime: -1}), "is no lifetime")
	})
	client, server := udpPair(t)
	check(t, client.WriteMessageWith([]byte("c"), options))
	wantMessage(t, server, []byte("c"))
	equal(t, "unmet on UDP", len(client.Report().Unmet), 0)
	check(t, client.WriteMessageWith(nil, MessageOptions{}))
	mentions(t, client.Report().Unmet, "may pass another")
	stream, _ := pair(t, nil, nil)
	wantIs(t, stream.WriteMessageWith(nil, options), errors.ErrUnsupported)
}

func TestAFramerOnUDP(t *testing.T) {
	l := listen(t, anyPort, WithTransports(UDP), framed)
	plain := dialPlain(t, "udp", l.Addr().String())
	for _, datagram := range []string{"\x00\x00\x00\x09cut", "\x00\x00\x00\x02hi"} {
		_, err := io.WriteString(plain, datagram)
		check(t, err)
	}
	server := accept(t, l).(*Flow)
	_, err := server.ReadMessage()
	wantIs(t, err, io.ErrUnexpectedEOF)
	wantMessage(t, server, []byte("hi"))
	check(t, server.WriteMessage([]byte("ho")))
	reply := make([]byte, 10)
	n, err := plain.Read(reply)
	check(t, err)
	equal(t, "the reply", string(reply[:n]), "\x00\x00\x00\x02ho")
}

func TestAFramerMeetsWithMessagesAndChangesNoRace(t *testing.T) {
	client, server := pair(t, with(WithMessages(), framed, WithTLS(clientTLS())), with(framed, WithMessages(), WithTLS(serverTLS())))
	if r := client.Report(); r.Transport != TCP || len(r.Attempts) != 1 || len(r.Unmet) > 0 || !client.HasMessages() {
		t.Errorf("%+v", r)
	}
	check(t, client.Update(WithSize(1)))
	mentions(t, client.Update(framed), "the framer")
	check(t, errors.Join(client.WriteMessage(nil), client.WriteMessage(nil)))
	wantMessage(t, server, nil)
	check(t, server.Close())
	_, err := server.ReadMessage()
	wantIs(t, err, net.ErrClosed)
	mentions(t, dialError(t, "127.0.0.1:9", framed, Prohibit(MessageBoundaries)), "leave one of the two out")
}

func TestCongestionControlWithoutReliabilityFindsSCTP(t *testing.T) {
	intent := with(Prohibit(Reliability), Require(CongestionControl))
	for _, listening := range [][]Option{nil, intent} {
		client, server := pair(t, intent, listening)
		if a := server.Report().Association; a == nil || a.Transmissions != 1 {
			t.Fatalf("the server has %+v", a)
		}
		check(t, client.WriteMessage([]byte("once")))
		wantMessage(t, server, []byte("once"))
	}
	for _, weaker := range [][]Option{{Avoid(Reliability), Require(CongestionControl)}, {Prohibit(Reliability), Prefer(CongestionControl)}} {
		explanation, err := Explain(t.Context(), "127.0.0.1:9", weaker...)
		check(t, err)
		var names []Transport
		for _, c := range explanation.Candidates {
			names = append(names, c.Transport)
		}
		if len(names) == 0 || slices.ContainsFunc(names, advice.IsSCTP) {
			t.Errorf("a weaker intent gets %v", names)
		}
	}
}

// Every third message has each kind of delivery, on a link that loses a tenth of its packets.
func TestMessageOptionsTakeEffectUnderLoss(t *testing.T) {
	t.Parallel()
	link := netem.Link{Rate: 20 * netem.Mbps, RTT: 40 * time.Millisecond, Buffer: 100 * time.Millisecond, Loss: 0.1}
	labtest.Run(t, netem.Topology{Links: []netem.Link{link}, Seed: 1}, func(t *testing.T, n *netem.Network) {
		const each = 80
		kinds := []MessageOptions{{}, {Unordered: true}, {Unordered: true, Lifetime: link.RTT / 2}}
		l := serve(t, n, ":9000", framed)
		client := dial(t, at(netem.ServerIPv4, l), overUDP, framed)
		sent := background(t, func() (err error) {
			for i := 0; i < each*len(kinds) && err == nil; i++ {
				err = client.WriteMessageWith([]byte{byte(i)}, kinds[i%len(kinds)])
				time.Sleep(5 * time.Millisecond) // so that each has a packet of its own
			}
			return errors.Join(err, client.CloseWrite())
		})
		server := accept(t, l).(*Flow)
		var got [3][]byte
		message, err := server.ReadMessage()
		for ; err == nil; message, err = server.ReadMessage() {
			got[message[0]%3] = append(got[message[0]%3], message[0])
		}
		sent()
		// A lost packet of the shutdown would outlast the test.
		check(t, n.Paths[0].SetLink(netem.Link{}))
		check(t, errors.Join(client.Close(), server.Close(), Drain(bounded(t))))
		equal(t, "the end", err, io.EOF)
		equal(t, "ordered messages", len(got[0]), each)
		equal(t, "they are in order", slices.IsSorted(got[0]), true)
		equal(t, "unordered messages", len(got[1]), each)
		equal(t, "they are in order", slices.IsSorted(got[1]), false)
		if n := len(got[2]); n == 0 || n == each {
			t.Errorf("%d of %d messages with a lifetime came", n, each)
		}
	})
}
