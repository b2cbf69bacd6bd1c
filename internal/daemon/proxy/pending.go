package proxy

import (
	"container/list"
	"io"
	"sync"
	"time"
)

const (
	maxHandshakes = 1024
	// minPendingTime protects a handshake from being pushed out by a burst of other clients
	// before it has had its few round trips.
	minPendingTime = 500 * time.Millisecond
	// retryInterval is the pause while there is no room for another client.
	retryInterval = 10 * time.Millisecond
)

// pendingConns holds the connections that have no flow: those in their handshake, and those
// that are being refused. When it is full the oldest is closed, so that silent clients cannot
// keep others out.
type pendingConns struct {
	capacity int

	mu    sync.Mutex
	conns list.List // of pendingConn, oldest first
}

type pendingConn struct {
	conn  io.Closer
	since time.Time
}

// add waits for room, which takes minPendingTime at most, and adds conn. The function that it
// returns may be called more than once.
func (l *pendingConns) add(conn io.Closer) (remove func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.conns.Len() >= l.capacity {
		l.mu.Unlock()
		if !l.evict() {
			time.Sleep(retryInterval)
		}
		l.mu.Lock()
	}
	element := l.conns.PushBack(pendingConn{conn, time.Now()})
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.conns.Remove(element)
	}
}

// evict closes the oldest connection if that has been pending for minPendingTime, and reports
// whether it did.
func (l *pendingConns) evict() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	oldest := l.conns.Front()
	if oldest == nil || time.Since(oldest.Value.(pendingConn).since) < minPendingTime {
		return false
	}
	_ = l.conns.Remove(oldest).(pendingConn).conn.Close()
	return true
}

// clear closes every connection.
func (l *pendingConns) clear() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.conns.Len() > 0 {
		_ = l.conns.Remove(l.conns.Front()).(pendingConn).conn.Close()
	}
}
