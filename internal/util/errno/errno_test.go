package errno

import (
	"net"
	"syscall"
	"testing"
)

func TestErrorsOfRealSockets(t *testing.T) {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	if _, err := net.ListenPacket("udp", socket.LocalAddr().String()); !Is(err, syscall.EMFILE, syscall.EADDRINUSE) || Is(err, syscall.EMSGSIZE) {
		t.Errorf("a port in use: %v", err)
	}
	if _, err := socket.WriteTo(make([]byte, 1<<16), socket.LocalAddr()); !Is(err, syscall.EMSGSIZE) || Is(err, syscall.EADDRINUSE) {
		t.Errorf("a datagram that is too large: %v", err)
	}
}
