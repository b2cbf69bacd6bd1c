// Command dumphelp prints the help of neat and neatd as JSON. The module in
// packaging/ makes the man pages and the completions from that. It cannot import
// the commands, because nfpm and OPA need incompatible versions of gobwas/glob.
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/neat-go/neat/internal/cli"
	"github.com/neat-go/neat/internal/daemon"
	"github.com/neat-go/neat/internal/lab/labcli"
)

type commandHelp struct {
	Use, Short, Long, Example string
	Flags                     []flagHelp
	Commands                  []commandHelp
}

type flagHelp struct{ Name, Shorthand, Placeholder, Usage, Default string }

func main() {
	neat := cli.Command(labcli.Command())
	neat.InitDefaultCompletionCmd()
	neat.InitDefaultVersionFlag()
	neatd := &cobra.Command{Use: "neatd", Short: daemon.Summary}
	neatd.Flags().AddFlagSet(daemon.Flags())
	if err := json.NewEncoder(os.Stdout).Encode(struct{ Neat, Neatd commandHelp }{helpOf(neat), helpOf(neatd)}); err != nil {
		log.Fatal(err)
	}
}

// helpOf leaves out hidden flags and commands.
func helpOf(command *cobra.Command) commandHelp {
	help := commandHelp{Use: command.Use, Short: command.Short, Long: command.Long, Example: command.Example}
	command.InitDefaultHelpFlag()
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		if placeholder, usage := pflag.UnquoteUsage(flag); !flag.Hidden {
			help.Flags = append(help.Flags, flagHelp{flag.Name, flag.Shorthand, placeholder, usage, flag.DefValue})
		}
	})
	for _, child := range command.Commands() {
		if child.IsAvailableCommand() {
			help.Commands = append(help.Commands, helpOf(child))
		}
	}
	return help
}
