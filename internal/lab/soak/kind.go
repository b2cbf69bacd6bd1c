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

// An entryPoint is a way for a program to use NEAT.
type entryPoint string

const (
	embedded     entryPoint = "embedded"
	daemonBacked entryPoint = "daemon-backed"
	viaGRPC      entryPoint = "grpc"
	viaAccept    entryPoint = "grpc-accept" // the daemon listens, and the client dials it over loopback
	viaSOCKS     entryPoint = "socks"
	viaCONNECT   entryPoint = "connect"
)

func (w entryPoint) relayed() bool { return w != embedded && w != daemonBacked }
func (w entryPoint) proxied() bool { return w == viaSOCKS || w == viaCONNECT }

// A shape says which way the data goes.
type shape string

const (
	up   shape = "up"   // a short receipt follows the upload
	down shape = "down" // while the other direction stays open
	half shape = "down-half-closed"
	both shape = "both" // at once
)

// A kind is one combination of entry point, transport and options.
type kind struct {
	Entry      entryPoint
	Privileged bool // the client has privileges
	Transport  api.Transport
	Shape      shape

	TLS, Messages, Framed bool
	// Mapped means that only the policy map_streams asks for SCTP, so TCP may win too.
	Mapped          bool
	Scheduler       api.Scheduler
	Controller      string
	Datapath        ccc.Datapath
	Group, Deadline bool
	// Scavenging means that the listener has a controller. Victim means that the listener gets killed.
	Scavenging, Victim bool
}

func (k kind) String() string {
	words := []string{string(k.Entry), strings.ToLower(string(k.Transport)), string(k.Shape), string(k.Scheduler), k.Controller, string(k.Datapath)}
	for _, mark := range []struct {
		on   bool
		word string
	}{
		{k.Privileged, "privileged"}, {k.TLS, "tls"}, {k.Messages, "messages"}, {k.Group, "group"}, {k.Deadline, "deadline"},
		{k.Framed, "framed"}, {k.Mapped, "mapped"},
		{k.Scavenging, "to-scavenger"}, {k.Victim, "to-doomed"},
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
	victimPort
	victimTLSPort
	framedPort
	framedTLSPort
	mappedPort
	quicPort
)

func (k kind) port() int {
	switch {
	case k.Victim && k.TLS:
		return victimTLSPort
	case k.Victim:
		return victimPort
	case k.Framed && k.TLS:
		return framedTLSPort
	case k.Framed:
		return framedPort
	case k.Mapped:
		return mappedPort
	case k.Transport == api.QUIC:
		return quicPort
	case k.TLS:
		return tlsPort
	case k.Scavenging:
		return scavengerPort
	case k.Transport == api.UDP:
		return datagramPort
	case k.Entry.proxied() && k.Transport == api.SCTP:
		return sctpPort
	case k.Entry.proxied() && k.Transport == api.SCTPOverUDP:
		return sctpOverUDPPort
	default:
		return plainPort
	}
}

// A flowReport is what NEAT reports about a flow.
type flowReport struct {
	// Origin is empty in the SDK's own report.
	Origin, Transport, Scheduler, Controller, Send, Receive string
	TLS, Group, Deadline                                    bool
}

// A reporter asks NEAT about a flow.
type reporter func() flowReport

func (w entryPoint) origin() string {
	switch {
	case w.proxied():
		return "proxy"
	case w.relayed():
		return "grpc"
	default:
		return ""
	}
}

// traits returns the properties that a flow had, as keys of [Findings.Carried].
func (e flowReport) traits(w entryPoint) []string {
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

// traits returns the properties that a flow of this kind should have.
func (k kind) traits() []string {
	return flowReport{Transport: string(k.Transport), Controller: k.Controller, Scheduler: string(k.Scheduler), Send: string(k.Datapath)}.traits(k.Entry)
}

// differs says how a flow is not of this kind, or else returns "".
func (k kind) differs(e flowReport) string {
	datapath := e.Send
	if k.Datapath == ccc.ReceiveWindow {
		datapath = e.Receive
	}
	if e.Origin != k.Entry.origin() || !strings.EqualFold(e.Transport, string(k.Transport)) && !k.Mapped || e.TLS != k.TLS || e.Group != k.Group || e.Deadline != k.Deadline ||
		k.Scheduler != "" && e.Scheduler != string(k.Scheduler) ||
		k.Controller != "" && e.Controller != k.Controller ||
		k.Datapath != "" && datapath != string(k.Datapath) {
		return fmt.Sprintf("it ran as %+v", e)
	}
	return ""
}

// Abilities are what the machine allows.
type Abilities struct{ EBPF, Subflows, KernelSCTP bool }

// kinds returns every combination that the machine allows.
func (a Abilities) kinds() (all []kind) {
	for _, entry := range []kind{
		{Entry: embedded}, {Entry: embedded, Privileged: true}, {Entry: daemonBacked}, {Entry: daemonBacked, Privileged: true},
		{Entry: viaGRPC}, {Entry: viaAccept}, {Entry: viaSOCKS}, {Entry: viaCONNECT},
	} {
		all = append(all, a.transportKinds(entry)...)
		if entry.Entry != viaAccept {
			all = append(all, a.controlKinds(entry)...)
		}
		if entry.Entry != viaAccept && !entry.Entry.proxied() && !entry.Privileged {
			all = append(all, quicKinds(entry)...)
		}
	}
	return all
}

func quicKinds(k kind) (all []kind) {
	k.Transport, k.TLS = api.QUIC, true
	for _, k.Shape = range []shape{half, both} {
		all = append(all, k)
	}
	for _, k.Controller = range []string{"", lbe.Default, deadline.Default} {
		k.Group, k.Deadline = k.Controller == "", k.Controller == deadline.Default
		for _, k.Shape = range []shape{up, down} {
			all = append(all, k)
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
		if k.Entry == viaAccept {
			continue
		}
		victim := k
		victim.Victim = transport == api.TCP || transport == api.SCTPOverUDP && !k.Entry.proxied()
		if victim.Victim {
			add(victim, down, both)
		}
		if k.Entry.proxied() {
			continue
		}
		secure, other := k, k
		secure.TLS, victim.TLS = true, true
		add(secure, up, down, both)
		for _, framed := range []kind{k, secure} {
			framed.Framed = true
			add(framed, both)
		}
		if victim.Victim {
			add(victim, both)
		}
		switch {
		case transport == api.MPTCP && k.Entry != embedded:
			for _, other.Scheduler = range []api.Scheduler{api.STTF, api.LowestRTT, api.BLEST} {
				add(other, up, both)
			}
		case transport == api.SCTP, transport == api.SCTPOverUDP:
			other.Messages, k.Group = true, true
			add(other, both)
			add(k, both)
		}
	}
	if mapped := entry; entry.Entry.proxied() {
		mapped.Transport, mapped.Mapped = api.SCTPOverUDP, true
		add(mapped, half, both)
	}
	if entry.Transport = api.UDP; !entry.Entry.proxied() && entry.Entry != viaAccept {
		add(entry, both)
	}
	return all
}

func (a Abilities) controlKinds(entry kind) (all []kind) {
	entry.Transport = api.TCP
	sending := ccc.Pacing
	if a.EBPF && (entry.Privileged || entry.Entry != embedded) {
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
	if entry.Entry.proxied() || entry.Entry == daemonBacked && entry.Privileged {
		controllers = []string{lbe.Default, deadline.Default}
	}
	for _, name := range controllers {
		k := entry
		k.Controller, k.Deadline = name, slices.Contains(deadline.Names(), name)
		if name != "vulture" || a.EBPF && (k.Privileged || k.Entry.relayed()) { // vulture needs the eBPF receive probe
			add(k)
		}
	}
	for _, name := range []string{"", lbe.Default, deadline.Default} {
		k := entry
		k.Group, k.Controller, k.Deadline = true, name, name == deadline.Default
		add(k)
	}
	if a.Subflows && !entry.Entry.proxied() && entry.Entry != embedded && !entry.Privileged {
		for _, name := range []string{"", lbe.Default, deadline.Default} {
			k := entry
			k.Transport, k.Controller, k.Deadline, k.Group = api.MPTCP, name, name == deadline.Default, name == ""
			add(k)
		}
	}
	if !entry.Entry.proxied() {
		sending = "cwnd"
		for _, name := range []string{lbe.Default, deadline.Default} {
			k := entry
			k.Transport, k.Controller, k.Deadline, k.Group = api.SCTPOverUDP, name, name == deadline.Default, name == deadline.Default
			add(k)
		}
		k := entry
		k.Transport, k.Scavenging, k.Shape = api.SCTPOverUDP, true, both
		all = append(all, k)
	}
	entry.Scavenging, entry.Shape = true, both
	return append(all, entry)
}

// slowToDie reports whether a peer learns that this flow's process was killed
// only by a timeout.
func (k kind) slowToDie() bool { return k.Transport == api.SCTPOverUDP || k.Transport == api.QUIC }

// survivesKill reports whether the peer can tell if the client of this flow is killed.
// It cannot for a TCP upload, which would look complete: the kernel closes a killed
// process's socket with a FIN.
func (k kind) survivesKill() bool {
	return k.Entry == viaGRPC || k.Shape == down || k.Shape == half || k.Transport == api.SCTPOverUDP && !k.Entry.proxied()
}
