package assoctest

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// Memory is an [assoc.Stack] without a network. It starts no goroutine, and
// runs in the virtual time of package synctest. The zero value is a perfect
// path. Set the fields before the first call.
type Memory struct {
	Seed uint64
	// Delay is one way. Jitter is the most that a message takes longer.
	Delay, Jitter time.Duration
	// Rate is in bytes a second. Zero is no limit.
	Rate int
	// Loss is the chance that a transmission is lost. The next follows a round
	// trip later, if the message's limit allows.
	Loss float64
	// Streams, unless zero, is the most that an association gets.
	Streams uint16

	mu        sync.Mutex
	listeners map[uint16]*memoryListener
	ports     uint16
	dials     int
}

// Features reports both kinds of partial reliability.
func (*Memory) Features() (assoc.Features, error) {
	return assoc.Features{RetransmitLimit: true, LifetimeLimit: true}, nil
}

// Dials counts the handshakes that were begun.
func (m *Memory) Dials() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.dials
}

// Pair returns the two ends of a new association.
func (m *Memory) Pair(client, server assoc.Config) (near, far assoc.Association) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.pair(m.freeAddr(), client, server)
}

func (m *Memory) freeAddr() netip.AddrPort {
	m.ports++
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 10000+m.ports)
}

func (m *Memory) pair(remote netip.AddrPort, client, server assoc.Config) (near, far *end) {
	count := max(min(client.Streams, server.Streams), 1)
	if m.Streams != 0 {
		count = min(count, m.Streams)
	}
	info := assoc.Info{InStreams: count, OutStreams: count, Payload: 1200, MaxMessage: 256 << 10, Interleaving: true, PartialReliability: true}
	path := newPath(m, uint64(m.ports))
	near, far = &end{path: path, info: info}, &end{path: path, info: info}
	near.peer, far.peer = far, near
	local := m.freeAddr()
	near.info.Local, near.info.Remote, near.info.PeerAdaptation = local, remote, server.Adaptation
	far.info.Local, far.info.Remote, far.info.PeerAdaptation = remote, local, client.Adaptation
	return near, far
}

// Dial takes the two round trips of SCTP's handshake.
func (m *Memory) Dial(ctx context.Context, remote netip.AddrPort, config assoc.Config) (assoc.Association, error) {
	m.mu.Lock()
	m.dials++
	m.mu.Unlock()
	select {
	case <-time.After(4 * m.Delay):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	l := m.listeners[remote.Port()]
	if l == nil || len(l.backlog) == cap(l.backlog) {
		return nil, syscall.ECONNREFUSED
	}
	near, far := m.pair(remote, config, l.config)
	l.backlog <- far
	return near, nil
}

// Listen tells listeners apart by their port alone.
func (m *Memory) Listen(_ context.Context, address string, config assoc.Config) (assoc.Listener, error) {
	local, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if local.Port() == 0 {
		local = m.freeAddr()
	}
	if m.listeners[local.Port()] != nil {
		return nil, syscall.EADDRINUSE
	}
	if m.listeners == nil {
		m.listeners = map[uint16]*memoryListener{}
	}
	l := &memoryListener{stack: m, local: local, config: config, backlog: make(chan *end, 128)}
	m.listeners[local.Port()] = l
	return l, nil
}

type memoryListener struct {
	stack   *Memory
	local   netip.AddrPort
	config  assoc.Config
	backlog chan *end
}

func (l *memoryListener) Addr() net.Addr { return assoc.Addr{AddrPort: l.local} }

func (l *memoryListener) Accept() (assoc.Association, error) {
	if accepted, ok := <-l.backlog; ok {
		return accepted, nil
	}
	return nil, net.ErrClosed
}

func (l *memoryListener) Close() error {
	l.stack.mu.Lock()
	defer l.stack.mu.Unlock()
	if l.stack.listeners[l.local.Port()] != l {
		return net.ErrClosed
	}
	delete(l.stack.listeners, l.local.Port())
	close(l.backlog)
	for waiting := range l.backlog {
		waiting.Abort()
	}
	return nil
}
