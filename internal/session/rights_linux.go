package session

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/util/tcpsock"
)

// newEnvelope returns an envelope: a datagram socket whose one message carries socket.
func newEnvelope(socket syscall.Conn) (*descriptor, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	envelope, sender := &descriptor{pair[0]}, &descriptor{pair[1]}
	defer sender.close()
	err = tcpsock.Control(socket, func(fd int) error {
		return os.NewSyscallError("sendmsg", unix.Sendmsg(sender.fd, []byte{0}, unix.UnixRights(fd), nil, 0))
	})
	if err != nil {
		envelope.close()
		return nil, err
	}
	return envelope, nil
}

// open takes the socket out of an envelope. Only one holder gets it.
func (d *descriptor) open() (*descriptor, bool) {
	if domain, err := unix.GetsockoptInt(d.fd, unix.SOL_SOCKET, unix.SO_DOMAIN); err != nil || domain != unix.AF_UNIX {
		return nil, false
	}
	control := make([]byte, unix.CmsgSpace(4))
	_, size, _, _, err := unix.Recvmsg(d.fd, make([]byte, 1), control, unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return nil, false
	}
	return onlyDescriptor(control[:size])
}

// onlyDescriptor returns the descriptor in a control message. If there are
// several it closes them, as the kernel has those that did not fit.
func onlyDescriptor(control []byte) (*descriptor, bool) {
	messages, _ := unix.ParseSocketControlMessage(control) // the kernel wrote it
	var fds []int
	for i := range messages {
		rights, _ := unix.ParseUnixRights(&messages[i]) // other kinds have none
		fds = append(fds, rights...)
	}
	if len(fds) == 1 {
		return &descriptor{fds[0]}, true
	}
	for _, fd := range fds {
		_ = unix.Close(fd)
	}
	return nil, false
}

func (d *descriptor) rights() []byte { return unix.UnixRights(d.fd) }

func (d *descriptor) close() {
	_ = unix.Close(d.fd) // it is released whatever the error
	d.fd = -1
}
