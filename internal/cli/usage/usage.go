// Package usage checks the flags and arguments of a command, and completes them
// in a shell. neat and neat-lab share it.
package usage

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// An Error is a wrong flag or argument that cobra cannot notice.
type Error struct{ error }

// Errorf formats an [Error].
func Errorf(format string, args ...any) error { return Error{fmt.Errorf(format, args...)} }

// Check reports the mistakes that cobra accepts, or would report only after the
// command has started.
func Check(command *cobra.Command, args []string) error {
	if command.Name() == "help" {
		if topic, rest, _ := command.Root().Find(args); len(rest) > 0 {
			return unknownCommand(topic, rest)
		}
	}
	err := command.ValidateFlagGroups()
	command.Flags().Visit(func(flag *pflag.Flag) {
		// An unset shell variable in --tls-ca "$CA" must not turn TLS off.
		if value := flag.Value.String(); value == "" || value == "[]" {
			err = fmt.Errorf("--%s is empty: give it a value, or leave it out", flag.Name)
		}
	})
	return err
}

// Group returns a command that only holds subcommands. It rejects a misspelt
// subcommand, for which cobra would print the help and succeed.
func Group(use, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{
		Use: use, Short: short, Args: unknownCommand, SuggestionsMinimumDistance: 2,
		RunE: func(c *cobra.Command, _ []string) error { return c.Help() },
	}
	parent.AddCommand(commands...)
	return parent
}

func unknownCommand(parent *cobra.Command, args []string) error {
	err := cobra.NoArgs(parent, args)
	if err != nil {
		if near := parent.SuggestionsFor(args[0]); len(near) > 0 {
			return fmt.Errorf("%w; did you mean %q?", err, near[0])
		}
	}
	return err
}

// OneArgument accepts exactly one argument, and names it if it is missing.
func OneArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("give one %s, not %d arguments", what, len(args))
		}
		return nil
	}
}

// OneOf returns the choice that text names, in any case and with _ for -.
func OneOf[T ~string](what, text string, choices ...T) (T, error) {
	choice := T(strings.ReplaceAll(strings.ToLower(strings.TrimSpace(text)), "_", "-"))
	if slices.Contains(choices, choice) {
		return choice, nil
	}
	return "", Errorf("unknown %s %q: use one of %s", what, text, strings.Join(Strings(choices), ", "))
}

// SomeOf is OneOf for a list.
func SomeOf[T ~string](what string, list []string, choices ...T) ([]T, error) {
	chosen := make([]T, len(list))
	for i, text := range list {
		var err error
		if chosen[i], err = OneOf(what, text, choices...); err != nil {
			return nil, err
		}
	}
	return chosen, nil
}

// Strings converts a list of names to plain strings.
func Strings[T ~string](names []T) []string {
	list := make([]string, len(names))
	for i, name := range names {
		list[i] = string(name)
	}
	return list
}
