// Command neat connects, listens and downloads with the transport and the
// congestion control that an intent calls for. Run "neat help".
package main

import (
	"os"

	"github.com/neat-go/neat/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
