package hostload

import (
	"io"
	"net"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestListSocketsHasCountsAndMarks(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	client, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	server, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	_, _ = server.Write([]byte("hello"))
	if _, err := io.ReadFull(client, make([]byte, 5)); err != nil {
		t.Fatal(err)
	}
	var id uint64
	raw, _ := client.SyscallConn()
	_ = raw.Control(func(fd uintptr) {
		id, _ = unix.GetsockoptUint64(int(fd), unix.SOL_SOCKET, unix.SO_COOKIE)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TOS, lowerEffort<<2)
	})

	sockets, err := listSockets(unix.IPPROTO_TCP)
	i := slices.IndexFunc(sockets, func(s socket) bool { return s.cookie == cookie(id) })
	if err != nil || i < 0 {
		t.Fatalf("the socket is not among %d, error %v", len(sockets), err)
	}
	if s := sockets[i]; !s.marked || s.counts.received != 5 || s.counts.sent != 0 || s.remote.String() != "127.0.0.1" {
		t.Errorf("got %+v, want a marked socket to 127.0.0.1 that has received 5 bytes", s)
	}
}

func FuzzDecodeSocket(f *testing.F) {
	f.Add(append(make([]byte, replySize), 8, 0, diagInfo, 0, 1, 2, 3, 4, 5, 0, diagTOS, 0, 4, 0, 0, 0))
	f.Fuzz(func(t *testing.T, reply []byte) {
		if s, ok := decodeSocket(reply); ok && (!s.local.IsValid() || !s.remote.IsValid()) {
			t.Errorf("accepted %+v without addresses", s)
		}
	})
}
