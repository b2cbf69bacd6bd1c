// Package cli is the neat command.
package cli

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/internal/stack"
	"github.com/neat-go/neat/internal/util/progress"
	"github.com/neat-go/neat/internal/util/version"
	_ "github.com/neat-go/neat/policy/rego" // lets a policy folder hold scripts
)

// Exit codes.
const (
	exitOK      = 0
	exitFailure = 1
	exitUsage   = 2
	// ExitInterrupted follows a signal, and is what a shell reports for SIGINT.
	ExitInterrupted = 130
)

// Streams are the standard streams.
type Streams struct {
	In       io.Reader
	Out, Err io.Writer
}

// An app is one run of the command.
type app struct {
	Streams
	started bool // the arguments were understood

	mu sync.Mutex // keeps lines on Err whole
	// report, if set, is printed as the last line of Err, after any error.
	report *flowReport
}

// Run runs the command and returns its exit code.
func Run(ctx context.Context, args []string, streams Streams) int {
	a := &app{Streams: streams}
	root := a.rootCommand()
	root.SetArgs(args)
	command, err := root.ExecuteContextC(ctx)
	stack.Leave()

	code := exitOK
	if err != nil {
		code = exitFailure
		for line := range strings.Lines(strings.TrimSpace(err.Error())) {
			if line = strings.TrimRight(line, "\n"); line != "" {
				a.notef("neat: %s", strings.ReplaceAll(line, "\t", "  "))
			}
		}
		if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
			a.notef("neat: to trust a private authority, give its certificate with --tls-ca")
		}
		if _, wrongUse := errors.AsType[usageError](err); wrongUse || !a.started {
			code = exitUsage
			a.notef("Run '%s --help' for usage.", strings.TrimSuffix(command.CommandPath(), " help"))
		} else if own, ok := errors.AsType[exitError](err); ok {
			code = own.code
		} else if ctx.Err() != nil {
			code = ExitInterrupted
		}
	}
	if a.report == nil && code == exitUsage && wantsReport(command, args) {
		a.report = newFlowReport(nil, err)
	}
	if a.report != nil {
		a.printReport(*a.report)
	}
	return code
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "neat",
		Short: "Say what you need of the network, and get the connection that suits it",
		Example: "  neat demo\n" +
			"  neat get --profile scavenger https://example.com/big.iso\n" +
			"  neat explain --profile bulk example.com:443",
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(command *cobra.Command, args []string) error {
			err := checkUsage(command, args)
			a.started = err == nil
			return err
		},
	}
	root.SetIn(a.In)
	root.SetOut(a.Out)
	root.SetErr(a.Err)
	root.AddCommand(a.getCommand(), a.runCommand(), a.sendCommand(), a.receiveCommand(), a.connectCommand(), a.listenCommand(), a.explainCommand(),
		a.policyCommand(), a.flowsCommand(), a.cibCommand(), a.doctorCommand(), a.demoCommand(), a.labCommand())
	addCompletions(root)
	return root
}

// Command returns the tree of commands, to make man pages and completions from.
func Command() *cobra.Command { return new(app).rootCommand() }

// notef prints one line on Err, with nothing in it that a terminal would obey.
func (a *app) notef(format string, args ...any) {
	a.mu.Lock()
	defer a.mu.Unlock()
	_, _ = fmt.Fprintln(a.Err, progress.Printable(fmt.Sprintf(format, args...)))
}
