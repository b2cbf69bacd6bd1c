package soak

import (
	"fmt"
	"slices"
	"strings"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/ccc/lbe"
)

// A way leads into NEAT.
type way string

const (
	embedded   way = "embedded"
	backed     way = "daemon-backed"
	viaGRPC    way = "grpc"
	viaAccept  way = "grpc-accept" // the daemon listens, and the client dials it over loopback
	viaSOCKS   way = "socks"
	viaCONNECT way = "connect"
)

func (w way) relayed() bool { return w != embedded && w != backed }
func (w way) proxied() bool { return w == viaSOCKS || w == viaCONNECT }

// A shape says which way the data goes.
type shape string

const (
	up   shape = "up"   // and a short receipt follows its end
	down shape = "down" // while the other direction stays open
	half shape = "down-half-closed"
	both shape = "both" // at once
)

// A kind is one combination.
type kind struct {
	Way        way
	Privileged bool // the client is
	Transport  api.Transport
	Shape      shape

	TLS, Messages   bool
	Scheduler       api.Scheduler
	Controller      string
	Datapath        ccc.Datapath
	Group, Deadline bool
	// Scavenging means that the listener has a controller, and Doomed that it gets killed.
	Scavenging, Doomed bool
}

func (k kind) String() string {
	words := []string{string(k.Way), strings.ToLower(string(k.Transport)), string(k.Shape), string(k.Scheduler), k.Controller, string(k.Datapath)}
	for _, mark := range []struct {
		on   bool
		word string
	}{
		{k.Privileged, "privileged"}, {k.TLS, "tls"}, {k.Messages, "messages"}, {k.Group, "group"}, {k.Deadline, "deadline"},
		{k.Scavenging, "to-scavenger"}, {k.Doomed, "to-doomed"},
	} {
		if mark.on {
			words = append(words, mark.word)
		}
	}
	return strings.Join(slices.DeleteFunc(words, func(word string) bool { return word == "" }), " ")
}

// The servers' ports. A proxy's client cannot name a transport, so policy gives
// it SCTP by the port.
const (
	plainPort = 9000 + iota
	tlsPort
	datagramPort
	scavengerPort
	sctpPort
	sctpOverUDPPort
	doomedPort
	doomedTLSPort
)

func (k kind) port() int {
	switch {
	case k.Doomed && k.TLS:
		return doomedTLSPort
	case k.Doomed:
		return doomedPort
	case k.TLS:
		return tlsPort
	case k.Scavenging:
		return scavengerPort
	case k.Transport == api.UDP:
		return datagramPort
	case k.Way.proxied() && k.Transport == api.SCTP:
		return sctpPort
	case k.Way.proxied() && k.Transport == api.SCTPOverUDP:
		return sctpOverUDPPort
	default:
		return plainPort
	}
}

// An effect is what NEAT says of a flow.
type effect struct {
	// Origin is empty in the SDK's own report.
	Origin, Transport, Scheduler, Controller, Send, Receive string
	TLS, Group, Deadline                                    bool
}

// A reporter asks NEAT about a flow.
type reporter func() effect

func (w way) origin() string {
	switch {
	case w.proxied():
		return "proxy"
	case w.relayed():
		return "grpc"
	default:
		return ""
	}
}

// traits name what a flow was, for [Findings.Carried].
func (e effect) traits(w way) []string {
	traits := []string{"way " + string(w)}
	for sort, name := range map[string]string{"transport ": strings.ToLower(e.Transport), "controller ": e.Controller, "scheduler ": e.Scheduler} {
		if name != "" && name != "none" {
			traits = append(traits, sort+name)
		}
	}
	for _, datapath := range []string{e.Send, e.Receive} {
		if datapath != "" && datapath != "none" {
			traits = append(traits, "datapath "+datapath)
		}
	}
	return traits
}

// traits name what a flow of this kind is meant to be.
func (k kind) traits() []string {
	return effect{Transport: string(k.Transport), Controller: k.Controller, Scheduler: string(k.Scheduler), Send: string(k.Datapath)}.traits(k.Way)
}

// differs says how a flow is not of this kind, or else returns "".
func (k kind) differs(e effect) string {
	datapath := e.Send
	if k.Datapath == ccc.ReceiveWindow {
		datapath = e.Receive
	}
	if e.Origin != k.Way.origin() || !strings.EqualFold(e.Transport, string(k.Transport)) || e.TLS != k.TLS || e.Group != k.Group || e.Deadline != k.Deadline ||
		k.Scheduler != "" && e.Scheduler != string(k.Scheduler) ||
		k.Controller != "" && e.Controller != k.Controller ||
		k.Datapath != "" && datapath != string(k.Datapath) {
		return fmt.Sprintf("it ran as %+v", e)
	}
	return ""
}

// Abilities are what the machine allows.
type Abilities struct{ EBPF, KernelSCTP bool }

// kinds returns every combination that the machine allows.
func (a Abilities) kinds() (all []kind) {
	for _, entry := range []kind{
		{Way: embedded}, {Way: embedded, Privileged: true}, {Way: backed}, {Way: backed, Privileged: true},
		{Way: viaGRPC}, {Way: viaAccept}, {Way: viaSOCKS}, {Way: viaCONNECT},
	} {
		all = append(all, a.transportKinds(entry)...)
		if entry.Way != viaAccept {
			all = append(all, a.controlKinds(entry)...)
		}
	}
	return all
}

func (a Abilities) transportKinds(entry kind) (all []kind) {
	streams := []api.Transport{api.TCP, api.MPTCP, api.SCTPOverUDP}
	if a.KernelSCTP {
		streams = append(streams, api.SCTP)
	}
	add := func(k kind, shapes ...shape) {
		for _, k.Shape = range shapes {
			all = append(all, k)
		}
	}
	for _, transport := range streams {
		k := entry
		k.Transport = transport
		add(k, up, half, both)
		if k.Way == viaAccept {
			continue
		}
		doomed := k
		doomed.Doomed = transport == api.TCP || transport == api.SCTPOverUDP && !k.Way.proxied()
		if doomed.Doomed {
			add(doomed, down, both)
		}
		if k.Way.proxied() {
			continue
		}
		secure, other := k, k
		secure.TLS, doomed.TLS = true, true
		add(secure, up, down, both)
		if doomed.Doomed {
			add(doomed, both)
		}
		switch {
		case transport == api.MPTCP && k.Way != embedded:
			for _, other.Scheduler = range []api.Scheduler{api.STTF, api.LowestRTT} {
				add(other, up, both)
			}
		case transport == api.SCTP, transport == api.SCTPOverUDP:
			other.Messages, k.Group = true, true
			add(other, both)
			add(k, both)
		}
	}
	if entry.Transport = api.UDP; !entry.Way.proxied() && entry.Way != viaAccept {
		add(entry, both)
	}
	return all
}

func (a Abilities) controlKinds(entry kind) (all []kind) {
	entry.Transport = api.TCP
	sending := ccc.Pacing
	if a.EBPF && (entry.Privileged || entry.Way != embedded) {
		sending = ccc.EBPF
	}
	add := func(k kind) {
		k.Shape, k.Datapath = up, sending
		all = append(all, k)
		k.Shape, k.Datapath = down, ccc.ReceiveWindow
		all = append(all, k)
	}
	controllers := slices.Concat(lbe.Names(), deadline.Names())
	// The privileged SDK is the same with a daemon, and a proxy's client gets the defaults.
	if entry.Way.proxied() || entry.Way == backed && entry.Privileged {
		controllers = []string{lbe.Default, deadline.Default}
	}
	for _, name := range controllers {
		k := entry
		k.Controller, k.Deadline = name, slices.Contains(deadline.Names(), name)
		if name != "vulture" || a.EBPF && (k.Privileged || k.Way.relayed()) { // it needs the probe
			add(k)
		}
	}
	for _, name := range []string{"", lbe.Default, deadline.Default} {
		k := entry
		k.Group, k.Controller, k.Deadline = true, name, name == deadline.Default
		add(k)
	}
	entry.Scavenging, entry.Shape = true, both
	return append(all, entry)
}

// slowToDie reports whether a peer learns that this flow's process was killed
// only by a timeout.
func (k kind) slowToDie() bool { return k.Transport == api.SCTPOverUDP }

// survivesKill reports whether a client that is killed leaves no short upload
// that looks whole. The kernel closes a TCP socket with a FIN, whoever held it.
func (k kind) survivesKill() bool {
	return k.Way == viaGRPC || k.Shape == down || k.Shape == half || k.Transport == api.SCTPOverUDP && !k.Way.proxied()
}
