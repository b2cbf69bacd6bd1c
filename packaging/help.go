package main

import (
	"encoding/json"
	"runtime"
)

// programHelp is the output of internal/cli/dumphelp.
type programHelp struct{ Neat, Neatd commandHelp }

type commandHelp struct {
	Use, Short, Long, Example string
	Flags                     []flagHelp
	Commands                  []commandHelp
}

type flagHelp struct {
	Name, Shorthand string
	Placeholder     string // empty if the flag takes no value
	Usage, Default  string
}

// readHelp returns the help of the checkout's programs.
func (c checkout) readHelp() (help programHelp, err error) {
	environment := append(buildEnvironment(architecture(runtime.GOARCH)), "GOOS="+runtime.GOOS)
	text, err := c.output(environment, "go", "run", "./internal/cli/dumphelp")
	if err != nil {
		return help, err
	}
	err = json.Unmarshal([]byte(text), &help)
	return help, err
}
