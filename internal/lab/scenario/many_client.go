package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/proxy"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/cli"
	"github.com/neat-go/neat/internal/netem"
)

// A frontend is the way in which the flows of a script use NEAT.
type frontend string

const (
	bySDK      frontend = ""         // as flows of one process, without a daemon
	byCommand  frontend = "command"  // as plain sockets of one process, under neat run
	byProxy    frontend = "proxy"    // as plain sockets, through the daemon's proxy
	byPrograms frontend = "programs" // each as a flow of its own process, with a daemon
)

const proxyAddress = "127.0.0.1:1080"

// serverAddress returns the address of the nth server, from 0, and makes sure that
// the lab's server has it.
func serverAddress(n *netem.Network, nth int) (netip.Addr, error) {
	address := netem.ServerIPv4
	if nth == 0 {
		return address, nil
	}
	for range nth {
		address = address.Next()
	}
	return address, n.Server.Do(func() error {
		loopback := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}
		return netlink.AddrReplace(loopback, &netlink.Addr{IPNet: netlink.NewIPNet(address.AsSlice())})
	})
}

// runThroughFrontend runs the subject's ends of the script, and waits for them.
func (o scriptRequest) runThroughFrontend(ctx context.Context, n *netem.Network) (map[int]record, error) {
	s := o.Trial.Script
	switch s.Frontend {
	case bySDK:
		return callCopy[map[int]record](ctx, s.Subject.runner(n), scriptClient, o)
	case byCommand:
		return callCopy[map[int]record](ctx, underRun(s.Subject.runner(n)), plainClient, plainRequest{o})
	default:
	}
	dir, err := os.MkdirTemp("", "neat-lab")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	socket := filepath.Join(dir, "socket")
	ready, announce := io.Pipe()
	go func() {
		announce.CloseWithError(runCopy(ctx, s.Subject.runner(n), labDaemon, daemonRequest{Socket: socket, Proxy: proxyAddress}, announce))
	}()
	if _, err := ready.Read(make([]byte, 1)); err != nil {
		return nil, fmt.Errorf("daemon: %w", err)
	}
	if s.Frontend == byProxy {
		return callCopy[map[int]record](ctx, asUser(n), plainClient, plainRequest{o})
	}
	return o.asPrograms(ctx, withDaemon(n, socket))
}

// asPrograms runs each flow in a process of its own.
func (o scriptRequest) asPrograms(ctx context.Context, run runner) (map[int]record, error) {
	specs := o.Trial.Script.Flows
	answers, errs := make([]map[int]record, len(specs)), make([]error, len(specs))
	var running sync.WaitGroup
	for i, a := range specs {
		if a.Rival {
			continue
		}
		alone, s := o, *o.Trial.Script
		s.Flows, alone.Addresses, alone.Trial.Script = specs[i:i+1], o.Addresses[i:i+1], &s
		running.Go(func() { answers[i], errs[i] = callCopy[map[int]record](ctx, run, scriptClient, alone) })
	}
	running.Wait()
	records := map[int]record{}
	for i, answer := range answers {
		if answer != nil {
			records[i] = answer[0]
		}
	}
	return records, errors.Join(errs...)
}

// underRun puts "neat run" before a plain client. This program must be neat-lab,
// which can act as neat.
func underRun(run runner) runner {
	return func(cmd *exec.Cmd) error {
		self, err := os.Executable()
		if err != nil {
			return err
		}
		// The role is for the command, and not for neat run.
		i := slices.IndexFunc(cmd.Env, func(setting string) bool { return strings.HasSuffix(setting, "="+string(plainClient)) })
		cmd.Args = append(cmd.Args, cli.AsNeat, "run", "--profile", string(api.Scavenger), "--", "env", cmd.Env[i], self)
		cmd.Env = slices.Delete(cmd.Env, i, i+1)
		return run(cmd)
	}
}

// A plainRequest asks a process to run the subject's ends of a script on plain sockets.
type plainRequest struct{ scriptRequest }

func (o plainRequest) run(ctx context.Context) (map[int]*record, error) {
	return o.runFlows(ctx, func(p subjectFlow, ctx context.Context, address string) error {
		conn, err := p.spec.dial(ctx, p.clock, p.record, func() (net.Conn, error) { return o.dial(ctx, address) })
		if err != nil {
			return err
		}
		return p.spec.runEnd(ctx, p.clock, conn, p.subject.direction() == Upload, p.record)
	})
}

func (o plainRequest) dial(ctx context.Context, address string) (net.Conn, error) {
	if o.Trial.Script.Frontend != byProxy {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}
	dialer, err := proxy.SOCKS5("tcp", proxyAddress, &proxy.Auth{User: string(api.Scavenger), Password: "unused"}, nil)
	if err != nil {
		return nil, err
	}
	return dialer.Dial("tcp", address)
}
