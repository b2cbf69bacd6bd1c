package cli

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/cli/usage"
)

// acceptPause is the wait after a failed accept. The usual cause is a lack of
// descriptors, and then some flow has to end first.
const acceptPause = 100 * time.Millisecond

func (a *app) listenCommand() *cobra.Command {
	var intent intentFlags
	var echo, discard bool
	command := &cobra.Command{
		Use:   "listen [flags] [HOST]:PORT",
		Short: "Accept a flow on stdin and stdout, or serve many with --echo or --discard",
		Long: "Accept one flow, and copy it to stdout and stdin to it. With --echo or --discard,\n" +
			"serve any number of flows until interrupted. Port 0 picks a free one.",
		Example: "  neat listen :9000 | tar x",
		Args:    oneAddress,
	}
	a.withReport(command, &intent, func(ctx context.Context, args []string) (*api.Flow, error) {
		listener, err := a.listen(ctx, args[0], &intent)
		switch {
		case err != nil:
			return nil, err
		case echo || discard:
			a.serve(ctx, listener, echo, intent.json)
			return nil, nil
		default:
			return a.acceptOne(ctx, listener, intent.messages)
		}
	})
	command.Flags().BoolVar(&echo, "echo", false, "send back what each flow sends")
	command.Flags().BoolVar(&discard, "discard", false, "throw away what each flow sends")
	command.MarkFlagsMutuallyExclusive("echo", "discard")
	intent.registerMessages(command)
	intent.register(command, "print each flow's report on stderr when it ends")
	return command
}

func (a *app) listen(ctx context.Context, address string, intent *intentFlags) (*api.Listener, error) {
	options, err := intent.optionsFor(serverEnd)
	if err != nil {
		return nil, err
	}
	listener, err := api.Listen(ctx, address, options...)
	if err != nil {
		return nil, err
	}
	a.noteListening(listener)
	return listener, nil
}

// noteListening tells the user where the listener is, and which transports it could not open.
func (a *app) noteListening(listener *api.Listener) {
	a.notef("listening on %s (%s)", listener.Addr(), strings.Join(usage.Strings(listener.Transports()), ", "))
	for _, unmet := range listener.Unmet() {
		a.notef("neat: note: not listening on %s", unmet)
	}
}

func (a *app) acceptOne(ctx context.Context, listener *api.Listener, lines bool) (*api.Flow, error) {
	stop := context.AfterFunc(ctx, func() { _ = listener.Close() })
	flow, err := listener.AcceptFlow()
	if stop() {
		_ = listener.Close()
	} else if err != nil {
		err = errInterrupted
	}
	if err != nil {
		return nil, err
	}
	// A client that half-closes still gets the whole reply.
	return flow, a.pipe(ctx, flow, serverEnd, !isTerminal(a.In), lines)
}

// serve echoes or discards every flow until ctx ends.
func (a *app) serve(ctx context.Context, listener *api.Listener, echo, asJSON bool) {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var flows sync.WaitGroup
	defer flows.Wait()
	for {
		flow, err := listener.AcceptFlow()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			a.notef("neat: %v", err)
			time.Sleep(acceptPause)
			continue
		}
		flows.Go(func() {
			stop := func() {}
			if _, timed := flow.Outlook(); timed { // flows without a deadline need no timer
				stop = a.warnOfRisk(flow)
			}
			err := consume(ctx, flow, echo)
			stop()
			if asJSON {
				a.printReport(*newFlowReport(flow, err))
			} else if err != nil {
				a.notef("neat: %v", err)
			}
		})
	}
}

func consume(ctx context.Context, flow *api.Flow, echo bool) error {
	defer flow.Close()
	defer context.AfterFunc(ctx, func() { _ = flow.Abort() })()
	sink := io.Discard
	if echo {
		sink = flow
	}
	if _, err := io.Copy(sink, flow); ctx.Err() == nil {
		return err
	}
	return nil
}
