package netem

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"time"
)

const (
	roleVariable = "NEAT_LAB_ROLE"
	probeRole    = "probe"
	// probeTimeout is generous because a probe that is merely slow should succeed.
	probeTimeout = 30 * time.Second
)

// The role is removed from the environment, so that programs started from here do not inherit it.
var role = func() string {
	defer os.Unsetenv(roleVariable)
	return os.Getenv(roleVariable)
}()

// init answers the probe of [Available], so that no main or TestMain needs a hook for it.
func init() {
	if role != probeRole {
		return
	}
	if _, err := New(Topology{}); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// Self returns a command that runs this program again, where [Role] will
// return the given role.
func Self(ctx context.Context, role string, args ...string) *exec.Cmd {
	// This name works even if the file is deleted or its folder is closed to us.
	cmd := exec.CommandContext(ctx, "/proc/self/exe", args...) //nolint:gosec // It is this very program.
	cmd.Args[0] = os.Args[0]
	// The race detector would otherwise linger for a second at each exit.
	cmd.Env = append(os.Environ(), roleVariable+"="+role, "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	return cmd
}

// Role returns the role given to [Self], or "" if this process was not started that way.
func Role() string { return role }

// Isolate runs a command made by [Self] in new namespaces, where it may call
// [New], and waits for it. The kernel kills the command, and all that it
// started, when this process ends for any reason.
func Isolate(cmd *exec.Cmd) error { return isolate(cmd) }

// Available returns nil if a lab can run here, and otherwise the cause and the
// remedy. The first call finds out by building one.
func Available() error { return available() }

var available = sync.OnceValue(func() error {
	ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
	defer cancel()
	cmd := Self(ctx, probeRole)
	var output bytes.Buffer
	cmd.Stderr = &output
	err := Isolate(cmd)
	if err == nil {
		return nil
	}
	if cause := bytes.TrimSpace(output.Bytes()); len(cause) > 0 {
		err = errors.New(string(bytes.TrimPrefix(cause, []byte("lab: "))))
	}
	return fmt.Errorf("the lab cannot run here: %w; %s", err, remedy())
})
