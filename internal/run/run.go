// Package run applies an intent to the TCP connections of an unmodified command,
// and of all its descendants.
//
// It takes two processes. The one that the user started is the wrapper: it passes signals
// on, ends as the command does, and takes over if the helper dies. Its child is the helper,
// which starts the command, becomes the parent of its orphans, and finds their sockets in
// /proc. For each step of a controller the helper copies the socket with pidfd_getfd. Under
// Yama only an ancestor may do that, and the helper can stay one after the wrapper has
// exited, for the processes that the command left running.
//
// Nothing is put between the command and the kernel. A seccomp filter would report
// each connect at once, but would break sudo, and fail every connect without us.
package run

import (
	"fmt"
	"time"

	"github.com/neat-go/neat/internal/engine"
)

// maxConnections bounds those that are controlled at once. docs/run.md states it.
const maxConnections = 4096

// ExitDenied is the exit code if policy ended a connection, and the command still succeeded.
const ExitDenied = 125

// A Job is a command, and what its connections are to get.
type Job struct {
	Command []string
	Options []engine.Option
	// PolicyDir is empty for the daemon's policy, or the default folder.
	PolicyDir string
	// Size is what all connections together will carry by their deadline, or zero
	// without one. They get a group of their own, unless Options name one.
	Size    int64
	Grouped bool

	// Note is given each thing that the user should know, once.
	Note func(string)
	// Ended is called when the command has ended. Neither is called afterwards.
	Ended func(Summary)

	ownGroup string
}

// A Summary says what became of a command's connections.
type Summary struct {
	// Busiest is the connection that carried most, or nil.
	Busiest *Connection
	// Connections counts those that got the intent, and Carried is their sum.
	Connections int
	Carried     Counts
	// Denied counts those that policy ruled out, which were ended.
	Denied int
	// Uncontrolled describes the connections that did not get the intent.
	Uncontrolled []string
	// Unseen says that the command has succeeded and is over, and no connection was found.
	Unseen bool
}

// A Connection is a connection that got the intent.
type Connection struct {
	Flow    *engine.Flow
	Carried Counts
}

// Counts are the kernel's, as last seen: a connection's last moments may be missing.
type Counts struct {
	Sent, Received  int64 // bytes
	Retransmissions int64
	RTT, MinRTT     time.Duration
}

// busier returns the count of the busier direction, which is what a size refers to.
func (c Counts) busier() int64 { return max(c.Sent, c.Received) }

// A StartError is a command that could not be started.
type StartError struct {
	Name string
	Err  error
	// Missing tells a command that is not there from one that cannot be run.
	Missing bool
}

func (e *StartError) Error() string {
	if e.Missing {
		return fmt.Sprintf("%q was not found: check its name, and PATH", e.Name)
	}
	return fmt.Sprintf("%q cannot be run: %v", e.Name, e.Err)
}

func (e *StartError) Unwrap() error { return e.Err }

// Check returns why this machine cannot control another process's sockets, or nil.
func Check() error { return check() }

// Run runs the job, and ends this process as the command ends. It returns only if
// the command could not be started.
//
// It starts this program again, with the same arguments and standard streams, which
// must lead it to the same call. Nothing may have asked for signals by then, or the
// command would not inherit those that are ignored.
func Run(job Job) error { return run(job) }
