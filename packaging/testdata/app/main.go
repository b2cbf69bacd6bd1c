// Command app stands for another module that imports the SDK. It downloads a
// URL in the background, and prints the controller and the content's SHA-256.
package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"

	"github.com/neat-go/neat/api"
)

func main() {
	var controller string
	client := http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			flow, err := api.Dial(ctx, address, api.WithProfile(api.Scavenger))
			if err != nil {
				return nil, err
			}
			controller = flow.Report().Controller
			return flow, nil
		},
	}}
	response, err := client.Get(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	defer response.Body.Close()
	digest := sha256.New()
	if _, err := io.Copy(digest, response.Body); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s %x\n", controller, digest.Sum(nil))
}
