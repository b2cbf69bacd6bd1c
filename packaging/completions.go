package main

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// completions returns the scripts for bash, zsh and fish. Those of neat ask the
// program as the user types. Those of neatd list its flags.
func (r release) completions(l layout) ([]file, error) {
	var bash, zsh, fish bytes.Buffer
	root := &cobra.Command{Use: r.help.Neat.Use}
	err := errors.Join(root.GenBashCompletionV2(&bash, true), root.GenZshCompletion(&zsh), root.GenFishCompletion(&fish, true))
	flags := r.help.Neatd.Flags
	return []file{
		{"share/bash-completion/completions/neat", readable, bash.Bytes()},
		{"share/bash-completion/completions/neatd", readable, daemonBash(flags)},
		{"share/zsh/" + l.zshFolder + "/_neat", readable, zsh.Bytes()},
		{"share/zsh/" + l.zshFolder + "/_neatd", readable, daemonZsh(flags)},
		{"share/fish/vendor_completions.d/neat.fish", readable, fish.Bytes()},
		{"share/fish/vendor_completions.d/neatd.fish", readable, daemonFish(flags)},
	}, err
}

// A valueHint tells each shell what kind of value a flag takes.
type valueHint struct{ bash, zsh, fish string }

func oneOf(words string) valueHint {
	return valueHint{`-W "` + words + `"`, "(" + words + ")", "-xa '" + words + "'"}
}

// hints is keyed by the placeholder in a flag's usage.
var hints = map[string]valueHint{
	"file":   {"-f", "_files", "-rF"},
	"path":   {"-f", "_files", "-rF"},
	"folder": {"-d", "_files -/", "-xa '(__fish_complete_directories)'"},
	"level":  oneOf("debug info warn error"),
	"format": oneOf("text json"),
}

func (f flagHelp) hint() valueHint {
	hint, ok := hints[f.Placeholder]
	if !ok && f.Placeholder != "" {
		hint = valueHint{`-W ""`, " ", "-x"}
	}
	return hint
}

// quoted works in all three shells for text without a backslash.
func quoted(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func daemonBash(flags []flagHelp) []byte {
	script := []byte("_neatd() {\n\tcase $3 in\n")
	var names []string
	for _, f := range flags {
		names = append(names, "--"+f.Name)
		if f.Placeholder != "" {
			script = fmt.Appendf(script, "\t--%s) mapfile -t COMPREPLY < <(compgen %s -- \"$2\") ;;\n", f.Name, f.hint().bash)
		}
	}
	return fmt.Appendf(script, "\t*) mapfile -t COMPREPLY < <(compgen -W %s -- \"$2\") ;;\n\tesac\n}\ncomplete -o filenames -F _neatd neatd\n", quoted(strings.Join(names, " ")))
}

func daemonZsh(flags []flagHelp) []byte {
	script := []byte("#compdef neatd\n_arguments")
	for _, f := range flags {
		usage := strings.NewReplacer(":", `\:`, "[", `\[`, "]", `\]`).Replace(f.Usage)
		spec := fmt.Sprintf("--%s[%s]", f.Name, usage)
		if f.Placeholder != "" {
			spec = fmt.Sprintf("--%s=[%s]:%s:%s", f.Name, usage, f.Placeholder, f.hint().zsh)
		}
		script = fmt.Appendf(script, " \\\n\t%s", quoted(spec))
	}
	return append(script, '\n')
}

func daemonFish(flags []flagHelp) []byte {
	script := []byte("complete -c neatd -f\n")
	for _, f := range flags {
		script = fmt.Appendf(script, "complete -c neatd -l %s -d %s %s\n", f.Name, quoted(f.Usage), f.hint().fish)
	}
	return script
}
