package udp

import (
	"bytes"
	"container/list"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/internal/deadline"
	"github.com/neat-go/neat/transports/internal/pktinfo"
)

const (
	maxDatagram = 1<<16 - 1

	// Anyone can send a datagram, so everything that a sender can make the listener keep is
	// bounded.
	maxPeers      = 4096
	backlog       = 256
	maxQueued     = 256       // datagrams for one peer
	maxPeerSize   = 256 << 10 // bytes for one peer, about a socket's own buffer
	maxQueuedSize = 32 << 20  // bytes for all peers

	// A full table evicts a peer that has been silent for this long, which is the shortest
	// time for which NATs commonly keep a UDP mapping.
	evictAfter = 30 * time.Second
)

var errEvicted = errors.New("the peer fell silent and the listener needed its place")

// A route identifies a connection: the peer, and the local address that it sends to.
type route struct {
	remote netip.AddrPort
	local  netip.Addr
}

// A listener shares one socket among its peers. The socket closes when the listener and every
// accepted connection have closed.
type listener struct {
	socket  *net.UDPConn
	effect  transports.Effect
	pending chan *peerConn
	closed  chan struct{}

	mu     sync.Mutex
	peers  map[route]*peerConn
	recent list.List // of *peerConn, the longest silent first
	queued int       // bytes
}

func newListener(socket *net.UDPConn, effect transports.Effect) *listener {
	l := &listener{
		socket:  socket,
		effect:  effect,
		pending: make(chan *peerConn, backlog),
		closed:  make(chan struct{}),
		peers:   make(map[route]*peerConn),
	}
	go l.receive()
	return l
}

func (l *listener) receive() {
	data, control := make([]byte, maxDatagram), make([]byte, pktinfo.Size)
	for {
		n, controlLen, _, remote, err := l.socket.ReadMsgUDPAddrPort(data, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil { // other errors concern one datagram
			remote = netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port())
			l.deliver(route{remote, pktinfo.Destination(control[:controlLen])}, data[:n], time.Now())
		}
	}
}

// deliver queues a datagram, or drops it as a full socket buffer would.
func (l *listener) deliver(from route, datagram []byte, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.queued+len(datagram) > maxQueuedSize {
		return
	}
	peer := l.peers[from]
	if peer == nil {
		if peer = l.admit(from, now); peer == nil {
			return
		}
	}
	peer.lastReceived = now
	l.recent.MoveToBack(peer.element)
	if len(peer.inbox) < maxQueued && peer.queued+len(datagram) <= maxPeerSize {
		l.account(peer, len(datagram))
		peer.inbox <- bytes.Clone(datagram)
	}
}

// account notes a change in the bytes queued for peer. The caller holds mu.
func (l *listener) account(peer *peerConn, change int) {
	peer.queued += change
	l.queued += change
}

func (l *listener) admit(from route, now time.Time) *peerConn {
	if deadline.Passed(l.closed) || len(l.pending) == backlog {
		return nil
	}
	if len(l.peers) == maxPeers {
		oldest := l.recent.Front().Value.(*peerConn)
		if now.Sub(oldest.lastReceived) < evictAfter {
			return nil
		}
		l.remove(oldest, errEvicted)
	}
	peer := newPeerConn(l, from)
	peer.element = l.recent.PushBack(peer)
	l.peers[from] = peer
	l.pending <- peer
	return peer
}

// remove ends a peer's connection with cause, unless it has ended. The caller
// holds mu.
func (l *listener) remove(peer *peerConn, cause error) {
	if deadline.Passed(peer.ended) {
		return
	}
	peer.cause = cause
	close(peer.ended)
	delete(l.peers, peer.route)
	l.recent.Remove(peer.element)
	for {
		select {
		case datagram := <-peer.inbox:
			l.account(peer, -len(datagram))
		default:
			l.releaseSocket()
			return
		}
	}
}

func (l *listener) releaseSocket() {
	if deadline.Passed(l.closed) && len(l.peers) == 0 {
		_ = l.socket.Close() // a UDP socket has nothing to flush
	}
}

func (l *listener) Accept() (transports.Conn, error) {
	select {
	case peer := <-l.pending:
		return transports.Conn{Data: peer, Transport: transports.UDP, Effect: l.effect}, nil
	case <-l.closed:
		return transports.Conn{}, &net.OpError{Op: "accept", Net: "udp", Addr: l.Addr(), Err: net.ErrClosed}
	}
}

func (l *listener) Addr() net.Addr { return l.socket.LocalAddr() }

func (l *listener) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if deadline.Passed(l.closed) {
		return &net.OpError{Op: "close", Net: "udp", Addr: l.Addr(), Err: net.ErrClosed}
	}
	close(l.closed)
	for {
		select {
		case peer := <-l.pending:
			l.remove(peer, net.ErrClosed)
		default:
			l.releaseSocket()
			return nil
		}
	}
}
