package api_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/neat-go/neat/api"
)

// lines is a framer that ends each message with a newline.
type lines struct{}

func (lines) AppendFrame(dst, message []byte) ([]byte, error) {
	if bytes.Contains(message, []byte("\n")) {
		return nil, errors.New("a line cannot hold a newline")
	}
	return append(append(dst, message...), '\n'), nil
}

func (lines) ParseFrame(data []byte) (message []byte, size int, err error) {
	end := bytes.IndexByte(data, '\n')
	return data[:max(end, 0)], end + 1, nil
}

func ExampleWithFramer() {
	ctx := context.Background()
	listener, err := api.Listen(ctx, "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()
	go func() { // The server knows nothing of framers.
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.WriteString(conn, "one\ntwo\n")
			_ = conn.Close()
		}
	}()

	flow, err := api.Dial(ctx, listener.Addr().String(), api.WithFramer(lines{}))
	if err != nil {
		log.Print(err)
		return
	}
	defer flow.Close()
	for message, err := flow.ReadMessage(); err == nil; message, err = flow.ReadMessage() {
		fmt.Printf("%q\n", message)
	}
	// Output:
	// "one"
	// "two"
}
