package api_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/neat-go/neat/api"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

var hello = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "hello") })

func ExampleDial() {
	server := httptest.NewServer(hello)
	defer server.Close()

	flow, err := api.Dial(context.Background(), server.Listener.Addr().String(), api.WithProfile(api.LowLatency))
	check(err)
	defer flow.Close()
	report := flow.Report()
	fmt.Println(report.Profile, report.Controller)
	// Output: low-latency none
}

func ExampleListen() {
	listener, err := api.Listen(context.Background(), "127.0.0.1:0")
	check(err)
	defer listener.Close()
	go func() {
		flow, err := listener.AcceptFlow()
		check(err)
		defer flow.Close()
		_, err = io.Copy(flow, flow)
		check(err)
	}()

	flow, err := api.Dial(context.Background(), listener.Addr().String())
	check(err)
	defer flow.Close()
	fmt.Fprintln(flow, "echo")
	check(flow.CloseWrite())
	reply, err := io.ReadAll(flow)
	check(err)
	fmt.Printf("%s", reply)
	// Output: echo
}

func ExampleDialer() {
	server := httptest.NewServer(hello)
	defer server.Close()

	dialer := api.Dialer{Options: []api.Option{api.WithProfile(api.Bulk)}}
	client := &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext}}
	response, err := client.Get(server.URL)
	check(err)
	defer response.Body.Close()
	_, err = io.Copy(os.Stdout, response.Body)
	check(err)
	// Output: hello
}

func ExampleExplain() {
	explanation, err := api.Explain(context.Background(), "127.0.0.1:7",
		api.WithTransports(api.UDP, api.TCP), api.Require(api.Reliability))
	check(err)
	for _, candidate := range explanation.Candidates {
		fmt.Println("try", candidate.Transport)
	}
	for _, drop := range explanation.Dropped {
		fmt.Println("not", drop.Transport)
	}
	// Output:
	// try TCP
	// not UDP
}

func ExampleWithTLS() {
	server := httptest.NewTLSServer(hello)
	defer server.Close()
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())

	flow, err := api.Dial(context.Background(), server.Listener.Addr().String(),
		api.WithTLS(&tls.Config{RootCAs: roots, NextProtos: []string{"http/1.1"}}))
	check(err)
	defer flow.Close()
	fmt.Println(flow.Report().TLS.NegotiatedProtocol)
	// Output: http/1.1
}

func ExampleFlow_SetProfile() {
	server := httptest.NewServer(hello)
	defer server.Close()

	flow, err := api.Dial(context.Background(), server.Listener.Addr().String())
	check(err)
	defer flow.Close()
	check(flow.SetProfile(api.Bulk))
	fmt.Println(flow.Report().Profile)
	// Output: bulk
}

func ExampleFlow_Update() {
	server := httptest.NewServer(hello)
	defer server.Close()

	flow, err := api.Dial(context.Background(), server.Listener.Addr().String())
	check(err)
	defer flow.Close()
	// The response turned out to be large.
	check(flow.Update(api.WithSize(4<<30), api.WithProfile(api.Bulk)))
	fmt.Println(flow.Report().Profile)
	// Output: bulk
}

func ExampleFlow_ReadMessage() {
	listener, err := api.Listen(context.Background(), "127.0.0.1:0", api.Prohibit(api.Reliability))
	check(err)
	defer listener.Close()
	client, err := api.Dial(context.Background(), listener.Addr().String(), api.Prohibit(api.Reliability))
	check(err)
	defer client.Close()
	check(client.WriteMessage([]byte("one datagram")))

	server, err := listener.AcceptFlow()
	check(err)
	defer server.Close()
	message, err := server.ReadMessage()
	check(err)
	fmt.Printf("%s: %s\n", server.Report().Transport, message)
	// Output: UDP: one datagram
}
