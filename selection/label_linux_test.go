package selection

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/mptcp"
	"github.com/neat-go/neat/transports/tcp"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func realSelector(t *testing.T, uid int) *Selector {
	base := cib.New()
	t.Cleanup(func() { base.Close() })
	rules := must(policy.Load(policy.Sources{Builtin: true}))
	return New(Config{Rules: rules, CIB: base, Transports: []transports.Transport{tcp.New(), mptcp.New()}, Caller: policy.Caller{UID: uid}})
}

// A labelWatch is a server, and the flow labels of what was sent to it.
type labelWatch struct {
	*testing.T
	address string

	mu     sync.Mutex
	labels map[transports.FlowLabel]bool
	syns   int
}

func watchLabels(t *testing.T, n *netem.Network) *labelWatch {
	var listener net.Listener
	if err := n.Server.Do(func() (err error) {
		listener, err = net.Listen("tcp", netip.AddrPortFrom(netem.ServerIPv6, 0).String())
		return err
	}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = io.CopyN(conn, conn, 1)
			_ = conn.Close()
		}
	}()
	w := &labelWatch{T: t, address: listener.Addr().String()}
	var port uint16 // of the newest connection
	n.Paths[0].SetFilter(func(p netem.Packet) bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		if p.Dst.String() == w.address && p.SYN && p.Src.Port() != port {
			port, w.labels = p.Src.Port(), map[transports.FlowLabel]bool{}
			w.syns++
		}
		if p.Dst.String() == w.address && p.Src.Port() == port {
			w.labels[transports.FlowLabel(binary.BigEndian.Uint32(p.Data)&0xfffff)] = true
		}
		return true
	})
	return w
}

// only reports whether the one connection since the last call had that label on
// every packet from its SYN on.
func (w *labelWatch) only(label transports.FlowLabel) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.syns != 1 {
		w.Fatalf("%d connections were seen", w.syns)
	}
	w.syns = 0
	return len(w.labels) == 1 && w.labels[label]
}

func echoOnce(t *testing.T, s *Selector, address string, properties ...string) *Connection {
	c := must(s.Dial(t.Context(), address, asking(properties...)))
	t.Cleanup(func() { _ = c.Conn.Data.Close() })
	must(c.Conn.Data.Write([]byte{1}))
	must(io.ReadFull(c.Conn.Data, make([]byte, 1)))
	return c
}

func wantUnmet(t *testing.T, c *Connection, want string) {
	t.Helper()
	if got := strings.Join(c.Unmet(), "; "); !strings.Contains(got, want) || want == "" && got != "" {
		t.Errorf("unmet is %q, want %q", got, want)
	}
}

// holdLabel takes an exclusive lease, which makes the kernel demand leases of all.
func holdLabel(t *testing.T, label transports.FlowLabel) {
	fd := must(syscall.Socket(syscall.AF_INET6, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0))
	t.Cleanup(func() { _ = syscall.Close(fd) })
	const manager, exclusive, create = 32, 1, 1
	request := binary.BigEndian.AppendUint32(netem.ServerIPv6.AsSlice(), uint32(label))
	request = binary.NativeEndian.AppendUint16(append(request, 0, exclusive), create)
	if err := syscall.SetsockoptString(fd, syscall.IPPROTO_IPV6, manager, string(request)+strings.Repeat("\x00", 8)); err != nil {
		t.Fatal(err)
	}
}

// TestMemberProcess is the other process of TestGroupSharesAFlowLabel.
func TestMemberProcess(t *testing.T) {
	if netem.Role() != "member" {
		return
	}
	if netem.Privileged() {
		t.Fatal("this process should have no privilege")
	}
	wantUnmet(t, echoOnce(t, realSelector(t, 7), os.Args[len(os.Args)-1], "group=a"), "")
}

func TestGroupSharesAFlowLabel(t *testing.T) {
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		w, s, label := watchLabels(t, n), realSelector(t, 7), groupLabel(7, "a")
		member := func(t *testing.T) {
			cmd := netem.Self(t.Context(), "member", "-test.run=^TestMemberProcess$", w.address)
			cmd.Stdout, cmd.Stderr = t.Output(), t.Output()
			if err := n.Client.StartUnprivileged(cmd); err != nil || cmd.Wait() != nil || !w.only(label) {
				t.Errorf("an unprivileged member failed, or lacks the label: %v", err)
			}
		}
		member(t)
		for _, more := range []string{"priority=2", "dscp_value=46", "local_ip=" + n.Paths[0].Client.IPv6.String()} {
			c := echoOnce(t, s, w.address, "group=a", more)
			if !w.only(label) {
				t.Errorf("with %s, a packet lacks the label", more)
			}
			wantUnmet(t, must(must(c.Revise(t.Context(), asking("group=a").Properties)).Apply()), "")
			wantUnmet(t, must(must(c.Revise(t.Context(), asking("group=b").Properties)).Apply()), "joined after its dial")
		}
		if echoOnce(t, realSelector(t, 8), w.address, "group=a"); !w.only(groupLabel(8, "a")) {
			t.Error("another user's group lacks its own label")
		}
		if _, err := s.Dial(t.Context(), netip.AddrPortFrom(netem.ServerIPv6, 1).String(), asking("group=a")); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("a closed port gave %v", err)
		}

		held := groupLabel(7, "held")
		holdLabel(t, held)
		member(t) // now with a lease
		c := echoOnce(t, s, w.address, "group=held")
		if w.only(held) {
			t.Error("another program's label was used")
		}
		wantUnmet(t, must(c.Apply()), "refused the IPv6 flow label: another program holds it")

		n.Paths[0].Cut()
		ctx, cancel := context.WithTimeout(t.Context(), 50*ms)
		defer cancel()
		if _, err := s.Dial(ctx, w.address, asking("group=a")); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a silent path gave %v", err)
		}
	})
}

func TestAcceptedMemberSaysThatItHasNoLabel(t *testing.T) {
	labtest.Run(t, netem.Topology{}, func(t *testing.T, _ *netem.Network) {
		l := must(realSelector(t, 7).Listen(t.Context(), ":0", asking("group=a", "transport=tcp")))
		defer l.Close()
		_, port, _ := net.SplitHostPort(l.Addr().String())
		for host, want := range map[string]string{"::1": "an accepted flow cannot", "127.0.0.1": ""} {
			client := must(net.Dial("tcp", net.JoinHostPort(host, port)))
			c := must(l.Accept())
			wantUnmet(t, c, want)
			_, _ = client.Close(), c.Conn.Data.Close()
		}
	})
}

func TestLabelsDifferByUserAndGroup(t *testing.T) {
	var labels []transports.FlowLabel
	for i := range 100 {
		labels = append(labels, groupLabel(i/10, string(rune('a'+i%10))))
	}
	slices.Sort(labels)
	// The key is random, so a few may collide.
	if labels[0] == 0 || labels[99] > labelCount || len(slices.Compact(labels)) < 90 {
		t.Errorf("labels: %v", labels)
	}
}
