package usage

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// completionTimeout is how long a stopped daemon may hold up the user's shell.
const completionTimeout = 2 * time.Second

// Words returns the words that may follow the arguments so far.
type Words func(ctx context.Context, args []string) []string

// Fixed returns the same words after any arguments.
func Fixed[T ~string](words ...T) Words {
	return func(context.Context, []string) []string { return Strings(words) }
}

// Completions says what to offer for flags and arguments. A key is a flag, such
// as "--profile", or the path of a command that takes one argument, such as
// "neat policy get".
type Completions map[string]Words

// AddTo registers the completions on a command and on those below it, except
// where completions are registered already. The shell offers files only where
// the usage names a file.
func (c Completions) AddTo(command *cobra.Command) {
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		if flag.NoOptDefVal == "" {
			_ = command.RegisterFlagCompletionFunc(flag.Name, c.forFlag(flag)) // fails for a second function
		}
	})
	if command.ValidArgsFunction == nil {
		command.ValidArgsFunction = c.forArguments(command)
	}
	for _, child := range command.Commands() {
		c.AddTo(child)
	}
}

func (c Completions) forArguments(command *cobra.Command) cobra.CompletionFunc {
	if words, ok := c[command.CommandPath()]; ok {
		return func(command *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			if len(args) > 0 {
				return cobra.NoFileCompletions(command, args, typed)
			}
			return words.complete(command, args, typed)
		}
	}
	if slices.ContainsFunc([]string{"FILE", ".json", "COMMAND"}, func(word string) bool { return strings.Contains(command.Use, word) }) {
		return nil
	}
	return cobra.NoFileCompletions
}

func (c Completions) forFlag(flag *pflag.Flag) cobra.CompletionFunc {
	words := c["--"+flag.Name]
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

func (w Words) complete(command *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(command.Context(), completionTimeout)
	defer cancel()
	return w(ctx, args), cobra.ShellCompDirectiveNoFileComp
}

// completeList completes what follows the last comma, and repeats nothing.
func (w Words) completeList(command *cobra.Command, args []string, typed string) (lists []string, directive cobra.ShellCompDirective) {
	head := typed[:strings.LastIndex(typed, ",")+1]
	words, directive := w.complete(command, args, typed)
	for _, word := range words {
		if !slices.Contains(strings.Split(head, ","), word) {
			lists = append(lists, head+word)
		}
	}
	return lists, directive
}
