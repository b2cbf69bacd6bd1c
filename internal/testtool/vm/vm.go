// Package vm runs a test on other Linux kernels, under QEMU, for what the
// machine's own kernel lacks or does differently. A guest has no network device
// and no disk: the test binary is its only program.
//
// The script fetch-kernels gets the kernels. A package that calls [Run] needs
//
//	func TestMain(m *testing.M) { vm.Main(m) }
package vm

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/testtool/tier"
)

const (
	qemu = "qemu-system-x86_64"
	// guestVariable holds the kernel's series. It is set only in a guest.
	guestVariable = "NEAT_GUEST"
	// testTimeout is several times what a busy machine needs. The guest's tests
	// then print their stacks, and bootTimeout later QEMU is ended.
	testTimeout, bootTimeout = 5 * time.Minute, 2 * time.Minute
)

// series are the kernels of Debian 12 and 13.
var series = []string{"6.1", "6.12"}

// Kernel returns the series of a guest's kernel, such as "6.1", and "" on the host.
func Kernel() string { return os.Getenv(guestVariable) }

// Run builds the tests of the current package, and calls f as root in a guest
// for each kernel, all at once. The guests' subtests become those of t, below
// the kernel's series: -run 'TestX/6.1/name' selects one. A skip in a guest is
// a failure. The test belongs to the system tier.
//
// Each call boots new guests, so a package should call Run once, in a top-level test.
func Run(t *testing.T, f func(t *testing.T)) {
	t.Helper()
	if Kernel() != "" {
		f(t)
		return
	}
	tier.System(t)
	cache, err := findKernels()
	tier.Require(t, err)
	binary := filepath.Join(t.TempDir(), "test")
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-ldflags=-s -w", "-o", binary, ".")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH=amd64", "GOAMD64=v1")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build the guest's tests: %v\n%s", err, out)
	}
	top := t.Name()
	var guests sync.WaitGroup
	for _, s := range series {
		guests.Go(func() {
			t.Run(s, func(t *testing.T) {
				output, console, err := boot(t.Context(), t.TempDir(), filepath.Join(cache, s), binary, guestFlags(top))
				report := parse(output)
				report.relay(t, top)
				if err := errors.Join(err, report.check(top, console)); err != nil {
					t.Errorf("%v\n%s\nThe kernel's console:\n%s", err, report.other, console)
				}
			})
		})
	}
	guests.Wait()
}

func findKernels() (cache string, err error) {
	if _, err := exec.LookPath(qemu); err != nil {
		return "", errors.New("this test needs QEMU: apt-get install qemu-system-x86")
	}
	if cache = os.Getenv("NEAT_KERNELS"); cache == "" {
		out, err := exec.Command("go", "env", "GOCACHE").Output()
		if err != nil {
			return "", fmt.Errorf("this test needs the go command: %w", err)
		}
		cache = filepath.Join(strings.TrimSpace(string(out)), "neat-kernels")
	}
	for _, s := range series {
		if _, err := os.Stat(filepath.Join(cache, s, "vmlinuz")); err != nil {
			return "", fmt.Errorf("this test needs Linux %s in %s: run internal/testtool/vm/fetch-kernels", s, cache)
		}
	}
	return cache, nil
}

// guestFlags select the test, and below it what the user selected below the series.
func guestFlags(test string) []string {
	levels := []string{"^" + regexp.QuoteMeta(test) + "$"}
	if theirs := strings.Split(flag.Lookup("test.run").Value.String(), "/"); len(theirs) > 2 {
		levels = append(levels, theirs[2:]...)
	}
	// A guest has one processor, but tests mostly wait.
	return []string{"-test.v=test2json", "-test.parallel=4", "-test.timeout=" + testTimeout.String(), "-test.run=" + strings.Join(levels, "/")}
}

// boot returns what the tests and the kernel wrote, each to its own serial port.
func boot(ctx context.Context, scratch, kernel, binary string, flags []string) (output, console string, err error) {
	image, consoleFile := filepath.Join(scratch, "initramfs"), filepath.Join(scratch, "console")
	if err := writeImage(image, kernel, binary, flags); err != nil {
		return "", "", err
	}
	ctx, cancel := context.WithTimeout(ctx, testTimeout+bootTimeout)
	defer cancel()
	// Emulation needs no privilege, and works inside another virtual machine.
	cmd := exec.CommandContext(ctx, qemu, "-accel", "tcg", "-cpu", "qemu64,+rdrand", "-smp", "1", "-m", "1024",
		"-nodefaults", "-nic", "none", "-display", "none", "-no-reboot",
		"-serial", "file:"+consoleFile, "-serial", "stdio",
		"-kernel", filepath.Join(kernel, "vmlinuz"), "-initrd", image,
		"-append", "console=ttyS0 loglevel=5 panic=-1 oops=panic mitigations=off tsc=reliable no_timer_check cryptomgr.notests "+guestVariable+"="+filepath.Base(kernel))
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err = cmd.Run(); err != nil {
		err = fmt.Errorf("%s: %w\n%s", qemu, errors.Join(err, ctx.Err()), &stderr)
	}
	written, _ := os.ReadFile(consoleFile) // absent if QEMU did not start
	return stdout.String(), string(written), err
}
