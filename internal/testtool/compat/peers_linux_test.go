package compat_test

import (
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

// randomBytes returns n bytes that depend only on the seed.
func randomBytes(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // It never fails.
	return data
}

// serve calls handle for each connection to the listener, until the test ends. It
// must be called before the clients start, so that they are killed before it waits.
func serve(t *testing.T, listener net.Listener, handle func(net.Conn)) (address string) {
	var handlers sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		handlers.Wait()
	})
	handlers.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			handlers.Go(func() {
				defer conn.Close()
				handle(conn)
			})
		}
	})
	return listener.Addr().String()
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	return listener
}

// echoServer returns the address of a plain TCP server that sends back what it gets.
func echoServer(t *testing.T) string {
	t.Helper()
	return serve(t, listen(t), func(conn net.Conn) { _, _ = io.Copy(conn, conn) })
}

func portOf(t *testing.T, address string) string {
	t.Helper()
	_, port, err := net.SplitHostPort(address)
	check(t, err)
	return port
}
