package labtest

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"strings"
)

var (
	statusLine = regexp.MustCompile(`--- (PASS|FAIL|SKIP): (\S+) \(`)
	// The parent prints its own version of these.
	framingLine = regexp.MustCompile(`^(=== (RUN|PAUSE|CONT|NAME) |(PASS|FAIL)$|coverage: )`)
)

// A relay passes on the output of a child line by line, and notes the result of one test.
type relay struct {
	to      io.Writer
	test    string
	partial []byte
	status  string // PASS, FAIL or SKIP; empty if the test did not finish
	spoilt  bool   // a stall spoilt a timing figure
}

func (r *relay) Write(p []byte) (int, error) {
	r.partial = append(r.partial, p...)
	for {
		line, rest, complete := bytes.Cut(r.partial, []byte("\n"))
		if !complete {
			return len(p), nil
		}
		r.line(string(line))
		r.partial = rest
	}
}

func (r *relay) flush() {
	if len(r.partial) > 0 {
		r.line(string(r.partial))
	}
}

func (r *relay) line(text string) {
	r.spoilt = r.spoilt || strings.Contains(text, spoiltNotice)
	if m := statusLine.FindStringSubmatch(text); m != nil && !strings.HasPrefix(m[2], r.test+"/") {
		if m[2] == r.test {
			r.status = m[1]
		}
		return
	}
	if !framingLine.MatchString(text) {
		// The bar keeps tools from taking the child's results for the parent's.
		_, _ = fmt.Fprintln(r.to, "|", text)
	}
}
