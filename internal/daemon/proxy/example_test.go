package proxy_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"os"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/daemon/proxy"
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/util/peer"
)

func ExampleServer() {
	server := proxy.New(proxy.Config{
		// The daemon passes this on to its engine.
		Dial: func(_ context.Context, _ peer.Identity, address string, _ ...api.Option) (*engine.Flow, error) {
			return nil, fmt.Errorf("no way to %s", address)
		},
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = server.Serve(listener) }()

	via := &url.URL{Scheme: "http", User: url.User("scavenger"), Host: listener.Addr().String()}
	client := http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(via)}}
	response, err := client.Get("http://backup.example/")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(response.Status)
	_, _ = io.Copy(os.Stdout, response.Body)
	_ = response.Body.Close()
	_ = server.Shutdown(context.Background())
	// Output:
	// 502 Bad Gateway
	// no way to backup.example:80
}
