package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/neat-go/neat/internal/cli"
	"github.com/neat-go/neat/internal/daemon"
	"github.com/neat-go/neat/internal/lab/labcli"
)

// A manPage has the parts of a command's help.
type manPage struct {
	name                  string
	section               int
	summary, description  string
	command, arguments    string
	commands, flags       []entry
	example               string
	appendices            []appendix
	related               []string
	manualPage, manualDir string
}

// An entry is a term and its meaning.
type entry struct{ term, meaning string }

// An appendix is a section that no help has.
type appendix struct {
	title   string
	entries []entry
}

func manPages(l layout) []manPage {
	root := cli.Command(labcli.Command())
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	pages := commandPages(root)
	pages[0].appendices, pages[0].related = neatAppendices, []string{"neatd(8)"}
	pages = append(pages, manPage{
		name: "neatd", section: 8, summary: daemon.Summary, description: daemonDescription,
		command: "neatd", arguments: "[flags]", flags: flagEntries("neatd", daemon.Flags()),
		appendices: daemonAppendices, related: []string{"neat(1)", "systemctl(1)"}, manualPage: "daemon.md",
	})
	for i := range pages {
		pages[i].manualDir = l.prefix + "/" + documents + "/docs/"
	}
	return pages
}

func pageName(command *cobra.Command) string {
	return strings.ReplaceAll(command.CommandPath(), " ", "-")
}

// commandPages returns the page of a command, and then those of the commands below it.
func commandPages(command *cobra.Command) []manPage {
	command.InitDefaultHelpFlag()
	page := manPage{
		name: pageName(command), section: 1, summary: command.Short, description: cmp.Or(command.Long, command.Short+"."),
		command: command.CommandPath(), arguments: strings.TrimPrefix(command.UseLine(), command.CommandPath()+" "),
		flags: flagEntries(command.CommandPath(), command.Flags()), example: command.Example,
		manualPage: cmp.Or(manualPages[command.CommandPath()], "commands.md"),
	}
	command.VisitParents(func(parent *cobra.Command) { page.related = append(page.related, pageName(parent)+"(1)") })
	var below []manPage
	for _, child := range command.Commands() {
		if child.IsAvailableCommand() {
			page.arguments = "[COMMAND] [flags]"
			page.commands = append(page.commands, entry{pageName(child) + "(1)", child.Short})
			below = append(below, commandPages(child)...)
		}
	}
	return append([]manPage{page}, below...)
}

func flagEntries(command string, flags *pflag.FlagSet) (entries []entry) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Hidden {
			return
		}
		placeholder, usage := pflag.UnquoteUsage(flag)
		term := strings.TrimSpace("--" + flag.Name + " " + placeholder)
		if flag.Shorthand != "" {
			term = "-" + flag.Shorthand + ", " + term
		}
		if value := cmp.Or(variableDefaults[command+" --"+flag.Name], flag.DefValue); !slices.Contains([]string{"", "false", "0", "0s", "[]"}, value) {
			usage += " (default: " + value + ")"
		}
		entries = append(entries, entry{term, usage})
	})
	return entries
}

// escape keeps text as it is, and so that it can be pasted into a shell.
func escape(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`, "\n.", "\n\\&.").Replace(text)
	if strings.HasPrefix(text, ".") {
		return `\&` + text
	}
	return text
}

func (p manPage) roff(source checkout) string {
	var page strings.Builder
	linef := func(format string, args ...any) { fmt.Fprintf(&page, format+"\n", args...) }
	list := func(title string, entries []entry) {
		if len(entries) > 0 {
			linef(".SH %s", title)
		}
		for _, e := range entries {
			linef(".TP\n\\fB%s\\fR\n%s", escape(e.term), escape(e.meaning))
		}
	}
	// A pseudo-version is too long for the footer.
	release, _, _ := strings.Cut(source.version, "-")
	linef(`.TH %s %d %s "NEAT %s" "NEAT Manual"`, escape(strings.ToUpper(p.name)), p.section, source.date.Format(time.DateOnly), release)
	linef(".nh\n.ad l")
	linef(".SH NAME\n%s \\- %s", escape(p.name), escape(strings.ToLower(p.summary[:1])+p.summary[1:]))
	linef(".SH SYNOPSIS\n\\fB%s\\fR %s", escape(p.command), escape(p.arguments))
	linef(".SH DESCRIPTION")
	for paragraph := range strings.SplitSeq(strings.TrimSpace(p.description), "\n\n") {
		if strings.HasPrefix(paragraph, "\t") || strings.HasPrefix(paragraph, " ") {
			linef(".PP\n.EX\n%s\n.EE", escape(strings.ReplaceAll(paragraph, "\t", "  ")))
		} else {
			linef(".PP\n%s", escape(paragraph))
		}
	}
	list("COMMANDS", p.commands)
	list("OPTIONS", p.flags)
	for _, a := range p.appendices {
		list(a.title, a.entries)
	}
	if p.example != "" {
		linef(".SH EXAMPLES\n.EX\n%s\n.EE", escape(strings.TrimSpace(strings.ReplaceAll(p.example, "\n  ", "\n"))))
	}
	linef(".SH SEE ALSO\n%s\n.PP\n%s", escape(strings.Join(p.related, ", ")), escape(p.manualDir+p.manualPage))
	return page.String()
}
