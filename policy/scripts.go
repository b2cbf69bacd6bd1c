package policy

import (
	"errors"
	"strings"

	"github.com/neat-go/neat/policy/internal/jsontree"
	"github.com/neat-go/neat/policy/internal/script"
)

var errNoRego = errors.New(`this program was built without Rego; import _ "github.com/neat-go/neat/policy/rego" in it, ` +
	"let it use neatd, or move the file away")

// isScriptTest recognizes the files of "opa test", which may lie beside the
// scripts that they test.
func isScriptTest(name string) bool { return strings.HasSuffix(strings.ToLower(name), "_test.rego") }

func (l *loader) addScript(path, source string, data []byte) {
	if script.Compile == nil {
		l.fail(path, errNoRego)
		return
	}
	if len(data) > maxFileSize {
		l.fail(path, errFileSize)
		return
	}
	text, err := jsontree.ToUTF8(data)
	if err != nil {
		l.fail(path, err)
		return
	}
	unix := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text))
	l.scripts = append(l.scripts, script.File{Path: path, Source: source, Text: unix})
}

// compileScripts returns nil if there are no scripts, or if they have errors. If
// partial is set, the libraries and data that they use may be missing.
func (l *loader) compileScripts(partial bool) script.Program {
	if len(l.scripts) == 0 {
		return nil
	}
	sources := script.Sources{Files: l.scripts, Partial: partial, CheckSetting: checkSetting}
	if l.sources.Bundle != nil {
		sources.Data = l.sources.Bundle.Data
	}
	program, warnings, errs := script.Compile(sources)
	for _, fault := range warnings {
		l.addWarning(scriptError(fault))
	}
	for _, fault := range errs {
		l.errs = append(l.errs, scriptError(fault))
	}
	return program
}

func scriptError(f script.Fault) *FileError {
	return &FileError{f.Path, f.Line, f.Column, errors.New(scriptText(f.Message))}
}

// scriptText shortens a message from a script or its compiler, and makes it safe to print.
func scriptText(text string) string {
	if len(text) > maxScriptText {
		text = strings.ToValidUTF8(text[:maxScriptText], "") + "..."
	}
	return printable(text)
}
