package quic

import (
	"cmp"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports"
)

// withoutECN cuts off the control message by which quic-go sets the ECN bits, and which it puts
// last. That message would also clear the socket's DSCP. quic-go then finds that the path has no ECN.
func withoutECN(control []byte) []byte {
	for rest := control; len(rest) >= unix.SizeofCmsghdr; {
		h, _, after, err := unix.ParseOneSocketControlMessage(rest)
		if err != nil {
			break
		}
		if h.Level == unix.IPPROTO_IP && h.Type == unix.IP_TOS || h.Level == unix.IPPROTO_IPV6 && h.Type == unix.IPV6_TCLASS {
			return control[:len(control)-len(rest)]
		}
		rest = after
	}
	return control
}

// SharePort has the kernel divide the packets between two sockets, so that each keeps its
// offloads. An SCTP packet has its destination port in bytes 2 and 3. There a QUIC packet has
// zeros from its version, or a part of a connection ID: see [connectionIDs].
func (l *listener) SharePort(sctpPort uint16, listen func(...transports.SocketOption) (transports.Listener, error)) (transports.Listener, error) {
	// Set only now, so that binding has failed if another listener has the port.
	if err := l.setOption(func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) }); err != nil {
		return nil, err
	}
	other, err := listen(transports.SocketOption{Label: "SO_REUSEPORT", Level: unix.SOL_SOCKET, Name: unix.SO_REUSEPORT, Int: 1, Required: true})
	if err != nil {
		return nil, err
	}
	// The result is the socket's place in the order of binding.
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: 2},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(sctpPort), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
	}
	if err := l.setOption(func(fd int) error {
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	}); err != nil {
		_ = other.Close()
		return nil, err
	}
	return other, nil
}

func (l *listener) setOption(set func(fd int) error) error {
	raw, err := l.socket.SyscallConn()
	if err == nil {
		closed := raw.Control(func(fd uintptr) { err = os.NewSyscallError("setsockopt", set(int(fd))) })
		err = cmp.Or(closed, err)
	}
	if err != nil {
		return fmt.Errorf("share the UDP port with QUIC: %w", err)
	}
	return nil
}
