package vm

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
)

// successLine is what init prints if the test binary exited with status 0.
const successLine = "\x16the tests succeeded"

var (
	// With -test.v=test2json, package testing begins its own lines with ^V.
	switchLine  = regexp.MustCompile(`^\x16=== (?:RUN|PAUSE|CONT|NAME) *(\S*)`)
	statusLine  = regexp.MustCompile(`^\x16\s*--- (PASS|FAIL|SKIP): (\S+) \((.*)\)`)
	kernelFault = regexp.MustCompile(`Kernel panic|BUG:|WARNING: CPU`)
	markers     = strings.NewReplacer("\r", "", "\x0e", "", "\x0f", "")
)

// A report is what a guest's tests wrote.
type report struct {
	tests     []*result // in the order in which they began
	other     string    // output that belongs to no test
	succeeded bool
}

type result struct {
	name, output string
	status, took string // empty if the test did not finish
}

func parse(output string) report {
	var r report
	byName := make(map[string]*result)
	find := func(name string) *result {
		if name != "" && byName[name] == nil {
			byName[name] = &result{name: name}
			r.tests = append(r.tests, byName[name])
		}
		return byName[name]
	}
	var current *result
	for line := range strings.Lines(markers.Replace(output)) {
		switched, status := switchLine.FindStringSubmatch(line), statusLine.FindStringSubmatch(line)
		switch {
		case switched != nil:
			current = find(switched[1])
		case status != nil:
			current = find(status[2])
			current.status, current.took = status[1], status[3]
		case line[0] == '\x16':
			r.succeeded, current = line == successLine+"\n", nil
		case current != nil:
			current.output += line
		default:
			r.other += line
		}
	}
	return r
}

// relay repeats the subtests of top as those of t.
func (r report) relay(t *testing.T, top string) {
	for _, test := range r.tests {
		repeat := func(t *testing.T) {
			for line := range strings.Lines(test.output) {
				// The bar keeps tools from taking the guest's output for the host's.
				_, _ = fmt.Fprint(t.Output(), "| ", line)
			}
			_, _ = fmt.Fprintln(t.Output(), cmp.Or(test.status, "unfinished"), "in the guest", test.took)
			if test.status != "PASS" {
				t.Fail()
			}
		}
		if name, below := strings.CutPrefix(test.name, top+"/"); below {
			t.Run(name, repeat)
		} else {
			repeat(t)
		}
	}
}

// check returns why the run as a whole does not count as a success.
func (r report) check(top, console string) error {
	var problems []error
	subtests := 0
	for _, test := range r.tests {
		if strings.HasPrefix(test.name, top+"/") {
			subtests++
		}
		if test.status == "SKIP" || test.status == "" {
			problems = append(problems, fmt.Errorf("%s was skipped or did not finish", test.name))
		}
	}
	if subtests == 0 {
		problems = append(problems, errors.New("the guest ran no test"))
	}
	if !r.succeeded {
		problems = append(problems, errors.New("the guest's tests did not succeed"))
	}
	if fault := kernelFault.FindString(console); fault != "" {
		problems = append(problems, fmt.Errorf("the guest's kernel said %q", fault))
	}
	return errors.Join(problems...)
}
