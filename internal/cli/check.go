package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/policy"
)

func (a *app) policyCheckCommand() *cobra.Command {
	var folder string
	command := &cobra.Command{
		Use:   "check [FILE|FOLDER]...",
		Short: "Find the faults in policy and CIB files",
		Long:  "Check files or folders, or else the default policy folder. Each fault has its file and line.",
		RunE: func(_ *cobra.Command, args []string) error {
			if folder != "" {
				args = append(args, folder)
			}
			p := newPage(a.Out)
			if len(args) == 0 {
				if args = []string{paths.ExistingPolicyDir()}; args[0] == "" {
					p.linef("nothing to check: there is no policy folder %s", paths.PolicyDir())
					return p.flush()
				}
			}
			var faults []error
			for _, name := range args {
				if summary, err := a.check(name); err != nil {
					faults = append(faults, err)
				} else {
					p.linef("%s: %s", name, summary)
				}
			}
			return errors.Join(append(faults, p.flush())...)
		},
	}
	command.Flags().StringVar(&folder, "policy-dir", "", "check this `folder`")
	return command
}

func (a *app) check(name string) (summary string, err error) {
	if info, err := os.Stat(name); err == nil && info.IsDir() {
		rules, err := a.loadRules(dialSources(name))
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("ok (files: %d)", countOwn(rules)), nil
	}
	data, err := readFile(name)
	if err != nil {
		return "", err
	}
	warnings, err := policy.LintFile(name, data)
	if err != nil {
		return "", err
	}
	a.warn(warnings)
	return "ok", nil
}

// dialSources reads a folder as a dial does.
func dialSources(folder string) policy.Sources {
	return policy.Sources{Builtin: true, PolicyDir: folder, CIBDir: folder}
}

// countOwn counts the files in effect that are not built in.
func countOwn(rules *policy.Rules) (n int) {
	for _, file := range rules.Files() {
		if !strings.HasPrefix(file, "builtin:") {
			n++
		}
	}
	return n
}
