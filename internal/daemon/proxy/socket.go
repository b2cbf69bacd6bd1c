package proxy

import (
	"net"

	"github.com/neat-go/neat/internal/util/tcpsock"
)

// await blocks until ready returns true. It calls ready again after each event on the socket.
func await(conn *net.TCPConn, ready func(fd uintptr) bool) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(ready)
}

// waitReadable blocks, without a buffer, until a Read would not.
func waitReadable(conn *net.TCPConn) error { return await(conn, tcpsock.IsReadable) }

// disconnected reports whether conn was reset, closed, or ended by both sides.
func disconnected(conn *net.TCPConn) bool {
	gone := true
	inspect(conn, func(fd uintptr) { gone = isDisconnected(fd) })
	return gone
}

// unsent reports whether a live peer has yet to acknowledge some data.
func unsent(conn *net.TCPConn) (pending bool) {
	inspect(conn, func(fd uintptr) { pending = !isDisconnected(fd) && hasUnsent(fd) })
	return pending
}

// inspect calls f, unless conn is closed.
func inspect(conn *net.TCPConn, f func(fd uintptr)) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(f)
	}
}
