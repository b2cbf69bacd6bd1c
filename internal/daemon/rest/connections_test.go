package rest_test

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"
)

func TestConnectionsPastTheLimitWait(t *testing.T) {
	c := serve(t)
	ask := func() net.Conn {
		conn, err := net.Dial("tcp", c.HTTP)
		check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		_, err = io.WriteString(conn, "GET /v1/flows HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer "+c.token+"\r\n\r\n")
		check(t, err)
		return conn
	}
	answer := func(conn net.Conn, within time.Duration) error {
		check(t, conn.SetReadDeadline(time.Now().Add(within)))
		line, err := bufio.NewReader(conn).ReadString('\n')
		if err == nil && !strings.Contains(line, "200") {
			t.Fatal(line)
		}
		return err
	}
	var served net.Conn
	for range 1024 {
		served = ask()
		check(t, answer(served, time.Minute))
	}
	waiting := ask()
	if err := answer(waiting, 100*time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("one more got %v", err)
	}
	check(t, served.Close())
	check(t, answer(waiting, time.Minute))
}
