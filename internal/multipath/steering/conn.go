package steering

import "net"

// A Conn is an MPTCP connection whose writes are steered.
type Conn struct {
	*net.TCPConn
	flags Switch
}

// New steers socket. Closing the Conn closes socket and flags.
func New(socket *net.TCPConn, flags Switch, scheduler Scheduler) *Conn {
	return &Conn{TCPConn: socket, flags: flags}
}

// Report describes the connection as it is now.
func (c *Conn) Report() Report { return Report{Scheduler: Kernel, Reason: "steering is not built yet"} }
