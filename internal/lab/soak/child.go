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
	doomedServerRole = "soak-doomed-server"
	daemonRole       = "soak-daemon"
)

// A brief is the first thing that an actor reads.
type brief struct {
	Abilities
	Seed          uint64
	Brief         bool // see [Plan]
	Socket        string
	Identity, Key []byte
}

type verb string

const (
	round   verb = "round" // complete each of the kinds once
	mix     verb = "mix"   // go through them, larger and with resets, until the stop
	watch   verb = "watch" // keep a flow open until the stop
	stop    verb = "stop"
	hold    verb = "hold"    // open Count flows of one kind, and then answer with an empty census
	release verb = "release" // carry a transfer on each of those, and answer likewise
	count   verb = "count"   // answer with a census
)

type order struct {
	Verb  verb
	Kinds []int `json:",omitempty"`
	Count int   `json:",omitempty"`
	// Drain ends idle SCTP associations before a count.
	Drain bool `json:",omitempty"`
}

// A piece of news has one of its fields set.
type news struct {
	Ending *ending `json:",omitempty"`
	Census *Census `json:",omitempty"`
}

// An actor is this process, in one of the roles.
type actor struct {
	brief
	ledger
	telling sync.Mutex
}

func init() {
	start := map[string]func(*actor) (obey func(order), _ error){
		clientRole: startClient, serverRole: startServer, doomedServerRole: startDoomedServer, daemonRole: startDaemon,
	}[netem.Role()]
	if start != nil {
		quit(new(actor).act(start))
	}
}

func quit(err error) {
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

// startDaemon is neatd, with the arguments of this process.
func startDaemon(*actor) (func(order), error) {
	go func() { os.Exit(daemon.Main(os.Args[1:], os.Stderr, os.Stderr)) }()
	return nil, nil
}

func (a *actor) act(start func(*actor) (func(order), error)) error {
	orders := json.NewDecoder(os.Stdin)
	if err := orders.Decode(&a.brief); err != nil {
		return err
	}
	obey, err := start(a)
	for err == nil {
		var o order
		switch err = orders.Decode(&o); {
		case err != nil:
		case o.Verb == count:
			err = a.answerCount(o.Drain)
		case obey == nil:
			err = errors.New("only a client takes that order")
		default:
			if obey(o); o.Verb == hold || o.Verb == release {
				a.tell(news{Census: new(Census)})
			}
		}
	}
	return err
}

func (a *actor) answerCount(drain bool) error {
	a.mu.Lock()
	open := maps.Clone(a.open)
	a.mu.Unlock()
	if drain && len(open) == 0 {
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		_ = api.Drain(ctx) // it goes on by itself, and a later count shows that
	}
	census, err := takeCensus()
	if census.Open = open; err == nil {
		a.tell(news{Census: &census})
	}
	return err
}

func (a *actor) tell(n news) {
	a.telling.Lock()
	defer a.telling.Unlock()
	if err := json.NewEncoder(os.Stdout).Encode(n); err != nil {
		quit(err)
	}
}
