// Command neat connects, listens and downloads with the transport and the
// congestion control that an intent calls for. Run "neat help".
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/cli"
)

// grace is how long a command may tidy up after a signal. No context can end a
// write to a pipe that nobody reads.
const grace = 5 * time.Second

func main() {
	ctx := context.Background()
	if !cli.PassesSignals(os.Args[1:]) {
		ctx = untilSignal()
	}
	os.Exit(cli.Run(ctx, os.Args[1:], cli.Streams{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}))
}

func untilSignal() context.Context {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, func() {
		stop() // a second signal ends the process at once
		time.Sleep(grace)
		os.Exit(cli.ExitInterrupted)
	})
	return ctx
}
