package soak

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"sync"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/daemon"
	"github.com/neat-go/neat/internal/netem"
)

// The roles of the program's copies.
const (
	clientRole       = "soak-client"
	serverRole       = "soak-server"
	victimServerRole = "soak-doomed-server"
	daemonRole       = "soak-daemon"
)

// A childConfig is the first message that a child process reads.
type childConfig struct {
	Abilities
	Seed          uint64
	Brief         bool // see [Plan]
	Socket        string
	Identity, Key []byte
}

type verb string

const (
	round   verb = "round" // complete one transfer of each kind
	mix     verb = "mix"   // repeat the kinds, with larger transfers and resets, until a stop
	watch   verb = "watch" // keep a flow open until a stop
	stop    verb = "stop"
	hold    verb = "hold"    // open Count flows of one kind, and then answer with an empty snapshot
	release verb = "release" // run a transfer on each held flow, and answer in the same way
	count   verb = "count"   // answer with a snapshot
)

type command struct {
	Verb  verb
	Kinds []int `json:",omitempty"`
	Count int   `json:",omitempty"`
	// Drain ends idle SCTP associations before a count.
	Drain bool `json:",omitempty"`
}

// A message goes from a child to the coordinator. Exactly one of its fields is set.
type message struct {
	Result   *result   `json:",omitempty"`
	Snapshot *Snapshot `json:",omitempty"`
}

// A child is this process, running as a client, a server or the daemon.
type child struct {
	childConfig
	workCounter
	reporting sync.Mutex
}

func init() {
	start := map[string]func(*child) (handle func(command), _ error){
		clientRole: startClient, serverRole: startServer, victimServerRole: startVictimServer, daemonRole: startDaemon,
	}[netem.Role()]
	if start != nil {
		quit(new(child).run(start))
	}
}

func quit(err error) {
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

// startDaemon runs neatd with the arguments of this process.
func startDaemon(*child) (func(command), error) {
	go func() { os.Exit(daemon.Main(os.Args[1:], os.Stderr, os.Stderr)) }()
	return nil, nil
}

func (a *child) run(start func(*child) (func(command), error)) error {
	commands := json.NewDecoder(os.Stdin)
	if err := commands.Decode(&a.childConfig); err != nil {
		return err
	}
	handle, err := start(a)
	for err == nil {
		var o command
		switch err = commands.Decode(&o); {
		case err != nil:
		case o.Verb == count:
			err = a.answerCount(o.Drain)
		case handle == nil:
			err = errors.New("only a client takes that command")
		default:
			if handle(o); o.Verb == hold || o.Verb == release {
				a.report(message{Snapshot: new(Snapshot)})
			}
		}
	}
	return err
}

func (a *child) answerCount(drain bool) error {
	a.mu.Lock()
	open := maps.Clone(a.open)
	a.mu.Unlock()
	if drain && len(open) == 0 {
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		_ = api.Drain(ctx) // draining goes on after the timeout, and a later snapshot shows the result
	}
	snapshot, err := takeSnapshot()
	if snapshot.Open = open; err == nil {
		a.report(message{Snapshot: &snapshot})
	}
	return err
}

func (a *child) report(n message) {
	a.reporting.Lock()
	defer a.reporting.Unlock()
	if err := json.NewEncoder(os.Stdout).Encode(n); err != nil {
		quit(err)
	}
}
