package session

import (
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"

	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/internal/util/peer"
)

// Named reports whether NEAT_SOCKET names a daemon.
func Named() bool {
	setting := os.Getenv(paths.SocketVariable)
	return setting != "" && setting != paths.NoSocket
}

// Unreachable is the error for a named daemon that is absent or silent.
func Unreachable(cause error) error {
	if runtime.GOOS != "linux" {
		return fmt.Errorf("the daemon that %[1]s names cannot be reached: %[2]w; neatd needs Linux, so unset %[1]s", paths.SocketVariable, cause)
	}
	return fmt.Errorf("the daemon that %[1]s names cannot be reached: %[2]w; start neatd, or set %[1]s=none to do without its policy", paths.SocketVariable, cause)
}

// Connect opens one of [paths.Sockets], if its daemon is to be trusted. It does
// not wait: a Unix socket accepts or refuses at once.
func Connect(socket string, named bool) (*net.UnixConn, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket, Net: "unix"})
	if err != nil {
		return nil, err
	}
	// Another user must not set our policy by putting a socket in place. The system's socket
	// needs no check: only root can give its folder away, as to a service's own user.
	if !named && socket != paths.SystemSocket {
		if daemon, err := peer.Of(conn); err != nil || !daemon.Admin() {
			_ = conn.Close()
			return nil, errors.New("the socket is another user's")
		}
	}
	return conn, nil
}
