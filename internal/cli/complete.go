package cli

import (
	"context"
	"io/fs"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/neat-go/neat/internal/lab/scenario"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/stack"
	"github.com/neat-go/neat/internal/steer"
	"github.com/neat-go/neat/policy"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

// completionPatience is how long a stopped daemon may hold up the user's shell.
const completionPatience = 2 * time.Second

// A vocabulary gives the words that may follow the arguments so far.
type vocabulary func(ctx context.Context, args []string) []string

func fixed[T ~string](words ...T) vocabulary {
	return func(context.Context, []string) []string { return texts(words) }
}

// flagWords goes by "command --flag", and then by "--flag".
var flagWords = map[string]vocabulary{
	"--profile":   fixed(stack.Profiles...),
	"--transport": fixed(transportNames...),
	"--cc":        fixed(controllers...),
	"--datapath":  fixed(steer.DatapathNames...),
	"--scheduler": fixed(schedulers...),
	"--interface": interfaceNames,

	"neat lab run --direction": fixed(scenario.Download, scenario.Upload),
	"neat lab run --datapath":  fixed(scenario.Rwnd, scenario.EBPF, scenario.Pacing),
	"neat lab run --cc":        ofScenario(scenario.Scenario.Controllers),
	"neat lab run --case":      ofScenario(func(s scenario.Scenario) []string { return texts(s.Cases) }),
	"neat lab run --rival":     fixed(meter.Cubic, meter.Reno, meter.BBR),
	"neat lab run --peer":      fixed(meter.Cubic, meter.Reno, meter.BBR),
}

// argumentWords is for commands that take one argument.
var argumentWords = map[string]vocabulary{
	"neat lab run":        ofScenario(func(s scenario.Scenario) []string { return []string{s.Name} }),
	"neat policy builtin": builtinNames,
	"neat policy get":     policyNames(true),
	"neat policy delete":  policyNames(false),
	"neat flows set":      flowIDs,
}

// addCompletions teaches a command and those below it what their flags and
// arguments take. The shell offers files only where the usage names a file.
func addCompletions(command *cobra.Command) {
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		if flag.NoOptDefVal == "" {
			_ = command.RegisterFlagCompletionFunc(flag.Name, flagCompletion(command, flag))
		}
	})
	if words, ok := argumentWords[command.CommandPath()]; ok {
		command.ValidArgsFunction = func(c *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			if len(args) > 0 {
				return cobra.NoFileCompletions(c, args, typed)
			}
			return words.complete(c, args, typed)
		}
	} else if !slices.ContainsFunc([]string{"FILE", ".json", "COMMAND"}, func(word string) bool { return strings.Contains(command.Use, word) }) {
		command.ValidArgsFunction = cobra.NoFileCompletions
	}
	for _, child := range command.Commands() {
		addCompletions(child)
	}
}

func flagCompletion(command *cobra.Command, flag *pflag.Flag) cobra.CompletionFunc {
	words := flagWords[command.CommandPath()+" --"+flag.Name]
	if words == nil {
		words = flagWords["--"+flag.Name]
	}
	switch placeholder, _ := pflag.UnquoteUsage(flag); {
	case words != nil && flag.Value.Type() == "stringSlice":
		return words.completeList
	case words != nil:
		return words.complete
	case placeholder == "file":
		return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
	case placeholder == "folder":
		return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	default:
		return cobra.NoFileCompletions
	}
}

func (v vocabulary) complete(command *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(command.Context(), completionPatience)
	defer cancel()
	return v(ctx, args), cobra.ShellCompDirectiveNoFileComp
}

// completeList completes what follows the last comma, and repeats nothing.
func (v vocabulary) completeList(command *cobra.Command, args []string, typed string) (lists []string, directive cobra.ShellCompDirective) {
	head := typed[:strings.LastIndex(typed, ",")+1]
	words, directive := v.complete(command, args, typed)
	for _, word := range words {
		if !slices.Contains(strings.Split(head, ","), word) {
			lists = append(lists, head+word)
		}
	}
	return lists, directive
}

// ofScenario takes words from the scenario that is named, or from all while none is.
func ofScenario(words func(scenario.Scenario) []string) vocabulary {
	return func(_ context.Context, args []string) (all []string) {
		for _, s := range scenario.List() {
			if len(args) == 0 || strings.EqualFold(args[0], s.Name) {
				all = append(all, words(s)...)
			}
		}
		return slices.Compact(slices.Sorted(slices.Values(all)))
	}
}

// The vocabularies below are empty after a failure, as a shell has no place for errors.

func interfaceNames(context.Context, []string) (names []string) {
	links, _ := net.Interfaces()
	for _, link := range links {
		names = append(names, link.Name)
	}
	return names
}

func builtinNames(context.Context, []string) []string {
	names, _ := fs.Glob(policy.Builtin(), "*")
	return names
}

func policyNames(withBuiltin bool) vocabulary {
	return func(ctx context.Context, _ []string) (names []string) {
		_ = callDaemon(ctx, func(ctx context.Context, daemon daemonClient) error {
			listing, err := daemon.allPolicies(ctx)
			for _, file := range listing.GetPolicies() {
				if withBuiltin || !file.GetBuiltin() {
					names = append(names, file.GetName())
				}
			}
			return err
		})
		return slices.DeleteFunc(names, func(name string) bool { return strings.ContainsFunc(name, meansSomethingToAShell) })
	}
}

// meansSomethingToAShell guards against completion scripts that expand what they are offered.
func meansSomethingToAShell(r rune) bool {
	return r < ' ' || strings.ContainsRune("$`\\\"'<>|&;(){}*?[", r)
}

func flowIDs(ctx context.Context, _ []string) (ids []string) {
	_ = callDaemon(ctx, func(ctx context.Context, daemon daemonClient) error {
		reply, err := daemon.ListFlows(ctx, &neatv1.ListFlowsRequest{})
		for _, flow := range reply.GetFlows() {
			ids = append(ids, strconv.FormatUint(flow.GetId(), 10))
		}
		return err
	})
	return ids
}
