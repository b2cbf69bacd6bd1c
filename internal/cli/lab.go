package cli

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/internal/cli/usage"
)

const (
	// LabSummary describes the lab in the list of commands.
	LabSummary = "Measure NEAT on real sockets over an emulated link"
	// AsNeat is a first argument for neat-lab. It says that the other arguments are
	// a whole command line of neat. neat passes on its own command line in this way,
	// and the lab's scenarios use it to measure "neat run".
	AsNeat = "--as-neat"

	labProgram = "neat-lab"
	labPackage = "github.com/neat-go/neat/cmd/" + labProgram
)

// labPlaceholder returns a command that puts "lab" into neat's help and completions.
func labPlaceholder() *cobra.Command { return usage.Group("lab", LabSummary) }

// isForLab reports whether a command line runs the lab command, asks for its
// help or asks for its completions.
func isForLab(args []string) bool {
	if !slices.Contains(args, "lab") {
		return false
	}
	if args[0] == cobra.ShellCompRequestCmd || args[0] == cobra.ShellCompNoDescRequestCmd {
		args = args[1 : len(args)-1] // the last word is unfinished
	}
	if len(args) > 0 && args[0] == "help" {
		args = args[1:]
	}
	lab := labPlaceholder()
	found, _, _ := Command(lab).Find(args)
	return found == lab
}

// runLab passes a command line to neat-lab. On Unix, neat-lab replaces this
// process, so runLab returns only with an error.
func runLab(args []string) (code int, err error) {
	program, err := findLab()
	if err != nil {
		return 0, err
	}
	if code, err = execute(program, append([]string{AsNeat}, args...)); err != nil {
		return 0, fmt.Errorf("run %s: %w", program, err)
	}
	return code, nil
}

// findLab returns the path of neat-lab. It prefers the copy that is most likely
// to have the version of this program.
func findLab() (string, error) {
	if self, err := executable(); err == nil {
		sibling, err := exec.LookPath(filepath.Join(filepath.Dir(self), labProgram))
		if err == nil && hasTrustedOwner(sibling, self) {
			return sibling, nil
		}
		if dir, err := os.Getwd(); err == nil && wasBuiltIn(dir, self) {
			return buildLab(dir)
		}
	}
	// LookPath refuses what a relative entry of PATH, such as ".", would find.
	if program, err := exec.LookPath(labProgram); err == nil {
		return program, nil
	}
	return "", fmt.Errorf("the lab is the program %s, which is neither beside neat nor in PATH: "+
		"install NEAT's package, or run 'go install ./cmd/...' in a clone", labProgram)
}

func executable() (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(self)
}

// wasBuiltIn reports whether this program, whose file is self, was compiled from
// the checkout that holds dir. The user has then chosen to run that code already.
// A go.mod with the right module path would prove nothing, as anyone can write one.
func wasBuiltIn(dir, self string) bool {
	if info, ok := debug.ReadBuildInfo(); !ok || info.Main.Sum != "" {
		return false // the source was downloaded, as by "go run PACKAGE@VERSION"
	}
	if _, source, _, _ := runtime.Caller(0); filepath.IsAbs(source) {
		inside, err := filepath.Rel(filepath.Join(source, "../../.."), dir)
		if err == nil && filepath.IsLocal(inside) {
			return true
		}
	}
	// With -trimpath the source has no path. But "go run" compiles the module of
	// the working directory, and starts the result from its work folder or its cache.
	return regexp.MustCompile(`/(go-build\d+/b\d+/exe|[0-9a-f]{64}-d)$`).MatchString(filepath.ToSlash(filepath.Dir(self)))
}

// buildLab compiles neat-lab in dir, into the user's cache folder. "go run" would
// do without that file, but would pass on neither signals nor the exit code.
func buildLab(dir string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", fmt.Errorf("no folder to compile %s into (%w): run 'go run ./cmd/%[1]s' instead", labProgram, err)
	}
	folder := filepath.Join(cache, "neat", fmt.Sprintf("lab-%.8x", sha256.Sum256([]byte(dir))))
	ctx, stop := signal.NotifyContext(context.Background(), stopSignals...)
	defer stop()
	build := exec.CommandContext(ctx, "go", "build", "-o", folder+string(filepath.Separator), labPackage)
	build.Stderr = os.Stderr
	if err := build.Run(); err != nil || ctx.Err() != nil {
		return "", fmt.Errorf("compile %s: %w; install it with 'go install ./cmd/...'", labProgram, cmp.Or(ctx.Err(), err))
	}
	return exec.LookPath(filepath.Join(folder, labProgram))
}
