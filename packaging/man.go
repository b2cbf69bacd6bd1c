package main

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/cpuguy83/go-md2man/v2/md2man"
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// literalCharacters stops groff from hyphenating words, and from making typographic
// hyphens and quotes. Commands could otherwise not be pasted into a shell.
const literalCharacters = ".nr HY 0\n.nh\n.ad l\n.char - \\-\n.char ' \\(aq\n.char ` \\(ga\n.char ~ \\(ti\n.char ^ \\(ha\n"

// manPages returns a page for neatd, and one for each command of neat.
func (r release) manPages(l layout) ([]file, error) {
	daemon := r.help.Neatd
	daemon.Long = daemonDescription
	neat, err := r.pagesOf(r.help.Neat.command(nil, l), "1")
	if err != nil {
		return nil, err
	}
	neatd, err := r.pagesOf(daemon.command(nil, l), "8")
	return append(neat, neatd...), err
}

// pagesOf returns the pages of a command and of all commands below it.
func (c checkout) pagesOf(command *cobra.Command, section string) ([]file, error) {
	var below []file
	for _, child := range command.Commands() {
		pages, err := c.pagesOf(child, section)
		if err != nil {
			return nil, err
		}
		below = append(below, pages...)
	}
	var page strings.Builder
	release, _, _ := strings.Cut(c.version, "-") // a pseudo-version is too long for the footer
	if err := doc.GenMan(command, &doc.GenManHeader{Section: section, Date: &c.date, Source: "NEAT " + release, Manual: "NEAT Manual"}, &page); err != nil {
		return nil, err
	}
	if extra, ok := extraSections[command.CommandPath()]; ok {
		// md2man makes a page's title of the first heading, so give it one to drop.
		_, sections, _ := strings.Cut(string(md2man.Render([]byte("# TITLE\n\n"+extra))), ".TH TITLE\n")
		page.WriteString(sections)
	}
	text := strings.Replace(page.String(), ".SH ", literalCharacters+".SH ", 1)
	text = strings.ReplaceAll(text, "\\fP=\n", "\\fP\n") // a flag that takes no value
	return append(below, gzipped(fmt.Sprintf("share/man/man%s/%s.%[1]s", section, pageName(command)), []byte(text))), nil
}

func pageName(command *cobra.Command) string {
	return strings.ReplaceAll(command.CommandPath(), " ", "-")
}

// command builds the tree of commands that cobra/doc reads. Its texts are Markdown.
func (h commandHelp) command(parent *cobra.Command, l layout) *cobra.Command {
	command := &cobra.Command{
		Use: h.Use, Short: markdown(strings.ToLower(h.Short[:1]) + h.Short[1:]), Example: h.Example,
		DisableAutoGenTag: true, Run: func(*cobra.Command, []string) {}, // cobra/doc omits a command that cannot run
	}
	if parent != nil {
		parent.AddCommand(command)
	}
	path := command.CommandPath()
	for _, flag := range h.Flags {
		if value := cmp.Or(variableDefaults[path+" --"+flag.Name], flag.Default); !slices.Contains([]string{"", "false", "0", "0s", "[]"}, value) {
			flag.Usage += " (default: " + value + ")"
		}
		// cobra/doc prints "--name=DefValue", and then Usage in the same paragraph. This
		// makes it print the placeholder, and the usage as the entry of a definition list.
		command.Flags().IntP(flag.Name, flag.Shorthand, 0, "")
		command.Flag(flag.Name).DefValue = markdown(flag.Placeholder) + "\n: " + markdown(flag.Usage)
	}
	manual := l.prefix + "/" + documents + "/docs/" + cmp.Or(manualPages[path], "commands.md")
	command.Long = markdown(cmp.Or(h.Long, h.Short+".") + "\n\nThe manual has more: " + manual)
	if len(h.Commands) > 0 {
		command.Use += " [COMMAND]"
		command.Long += "\n\n# COMMANDS"
	}
	for _, child := range h.Commands {
		command.Long += fmt.Sprintf("\n\n**%s(1)**\n: %s", pageName(child.command(command, l)), markdown(child.Short))
	}
	return command
}

var markdownSyntax = regexp.MustCompile("[\\\\`*_\\[\\]<>#|~&]")

// markdown escapes plain text. An indented line is a code block, and needs no escapes.
func markdown(text string) (escaped string) {
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(line, "\t") {
			line = markdownSyntax.ReplaceAllString(line, `\$0`)
		}
		escaped += line
	}
	return escaped
}
