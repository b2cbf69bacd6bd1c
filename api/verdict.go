package api

import (
	"os"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/multipath/subflow"
	"github.com/neat-go/neat/internal/session"
)

// verdictPatience covers TCP's first six retransmissions.
const verdictPatience = 30 * time.Second

// awaitVerdict returns once the stream can be ended safely. Until the peer's first
// acknowledgement, a connection may still fall back to TCP, as when the handshake's
// last packet is lost. If the stream has been ended by then, Linux sends the FIN
// ahead of the data that no subflow has taken, and the peer sees a clean end.
func (c *steerable) awaitVerdict() error {
	for began := time.Now(); c.undecided(); time.Sleep(time.Millisecond + time.Since(began)/16) {
		if time.Since(began) > verdictPatience {
			session.Disconnect(c.socket)
			return os.NewSyscallError("shutdown", syscall.ETIMEDOUT)
		}
	}
	return nil
}

func (c *steerable) undecided() bool {
	raw, err := c.socket.SyscallConn()
	if err != nil {
		return false
	}
	state, _ := subflow.Read(raw) // it is empty after a fallback or a close
	if state.Unsent == 0 || len(state.Subflows) != 1 {
		return false
	}
	const syn = 1 // it counts as a byte
	first := state.Subflows[0]
	return first.Established && first.BytesDelivered <= syn && first.BytesReceived == 0
}
