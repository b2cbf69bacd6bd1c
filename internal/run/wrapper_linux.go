package run

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// runWrapper starts the helper, and then stops, continues and ends as the command does.
func runWrapper(job Job) error {
	// Should the helper die, its descendants become ours.
	if err := adoptOrphans(); err != nil {
		return err
	}
	helper, channel, err := startHelper()
	if err != nil {
		return fmt.Errorf("start the process that keeps the command: %w", err)
	}
	// This comes after the start, so that the command inherits the signals that were ignored.
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, forwardedSignals()...)
	release(inheritedDescriptors())
	probe := newGroupProbe()
	go keepRunning(helper, job.Note)

	states := make(chan commandState)
	go func() {
		defer close(states)
		for state := (commandState{}); binary.Read(channel, binary.NativeEndian, &state) == nil; {
			states <- state
		}
	}()
	var suspension suspension
	for {
		select {
		case received := <-signals:
			number := received.(unix.Signal)
			if number == unix.SIGTSTP {
				suspension.asked = time.Now()
			}
			if !probe.groupReceived(number) {
				_, _ = channel.Write([]byte{byte(number)}) // if the helper has gone, the next read shows that
			}
		case state, open := <-states:
			if !state.Status.Stopped() && !state.Status.Continued() {
				probe.stop()
				status := finalStatus(helper, state, open)
				if !open {
					signal.Reset(unix.SIGTSTP, unix.SIGQUIT)
					takeOver(job, status)
				}
				if state.Denied && status == 0 {
					os.Exit(ExitDenied)
				}
				endAs(status)
			}
			suspension.command = state
		}
		suspension.follow()
	}
}

func startHelper() (*os.Process, *os.File, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		return nil, nil, err
	}
	defer unix.Close(ends[1])
	unix.CloseOnExec(ends[0])
	// The helper inherits its end under the same number, since the low numbers may be the command's.
	helper, err := os.StartProcess("/proc/self/exe", slices.Concat([]string{helperName}, os.Args[1:]), &os.ProcAttr{
		Env:   append(os.Environ(), channelVariable+"="+strconv.Itoa(ends[1])),
		Files: []*os.File{os.Stdin, os.Stdout, os.Stderr},
	})
	return helper, os.NewFile(uintptr(ends[0]), "the socket to the helper"), err
}

// finalStatus is the command's if the helper reported it, and otherwise the helper's own.
func finalStatus(helper *os.Process, state commandState, reported bool) unix.WaitStatus {
	if state.Stays {
		return state.Status
	}
	exited, err := helper.Wait()
	if reported || err != nil {
		return state.Status
	}
	return unix.WaitStatus(exited.Sys().(syscall.WaitStatus))
}
