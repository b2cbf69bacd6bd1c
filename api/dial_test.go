package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"reflect"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/util/memdns"
	"github.com/neat-go/neat/policy"
)

func TestDialWithNoPropertiesWorks(t *testing.T) {
	l := listenPlain(t, anyPort)
	ctx, cancel := context.WithCancel(t.Context())
	flow, err := Dial(ctx, l.Addr().String(), Option{})
	cancel() // bounds only the dial
	check(t, err)
	exchange(t, own(t, flow), accept(t, l))
	report := flow.Report()
	equal(t, "report", fmt.Sprintln(report.Transport, report.Profile, report.Controller, report.DSCP, report.TLS, report.Unmet, len(report.Attempts)),
		"TCP default none 0 <nil> [] 1\n")
}

func TestResolverOptionIsUsed(t *testing.T) {
	l := listenPlain(t, anyPort)
	zone := memdns.Zone{Names: map[string][]netip.Addr{"app.test": {netip.MustParseAddr("127.0.0.1")}}}
	failure := dialError(t, "absent.test.:80", WithResolver(zone.Resolver()))
	if lookUp, ok := errors.AsType[*net.DNSError](failure); !ok || !lookUp.IsNotFound {
		t.Errorf("got %v, want a name that is not found", failure)
	}
	zone.IgnoreAAAA = true
	exchange(t, dial(t, at("app.test.", l), WithResolver(zone.Resolver())), accept(t, l))
}

func TestWrongOptionsFailEveryCall(t *testing.T) {
	for want, option := range map[string]Option{
		"unknown profile":               WithProfile("turbo"),
		"unknown transport":             WithTransports("dccp"),
		"unknown congestion controller": WithController("warp"),
		"unknown feature":               Require("speed"),
		"negative":                      WithSize(-1),
		"needs a key":                   WithProperty(policy.Property{}),
		"load policy":                   WithPolicyDir(t.TempDir() + "/absent"),
		"bad.policy:1":                  files(t, "bad.policy", "{"),
	} {
		mentions(t, dialError(t, anyPort, option), "dial", want)
		_, err := Listen(t.Context(), anyPort, option)
		mentions(t, err, "listen", want)
		_, err = Explain(t.Context(), anyPort, option)
		mentions(t, err, "explain", want)
	}
	for _, address := range []string{"", "127.0.0.1", "127.0.0.1:65536", "::1:80"} {
		mentions(t, dialError(t, address), "write")
	}
}

func TestLaterOptionCounts(t *testing.T) {
	client, _ := pair(t, with(WithProfile(Scavenger), WithTransports(UDP), WithProfile(Default), WithTransports("tcp")), nil)
	equal(t, "profile", client.Report().Profile, Default)
	equal(t, "transport", client.Report().Transport, TCP)
}

func TestErrorListsEveryAttempt(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		failure := dialError(t, netem.ServerName+":9")
		wantIs(t, failure, syscall.ECONNREFUSED)
		mentions(t, failure, netem.ServerIPv4.String(), netem.ServerIPv6.String())
		equal(t, "Timeout", failure.Timeout(), false)

		n.Paths[0].Cut()
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		defer cancel()
		_, err := Dial(ctx, netem.ServerName+":10")
		wantIs(t, err, context.DeadlineExceeded)
		timeout, ok := errors.AsType[net.Error](err)
		equal(t, "Timeout", ok && timeout.Timeout(), true)
	})
}

func TestFeaturesOrderAndLimitTheCandidates(t *testing.T) {
	// In a lab, no other test's failure on this port can change the order.
	inLab(t, 1, func(t *testing.T, _ *netem.Network) {
		needMPTCP(t)
		for name, c := range map[string]struct {
			options []Option
			want    string
		}{
			"nothing":              {nil, "[TCP]"},
			"require multipath":    {with(Require(Multipath)), "[MPTCP]"},
			"prefer multipath":     {with(Prefer(Multipath)), "[MPTCP TCP]"},
			"bulk":                 {with(WithProfile(Bulk)), "[TCP]"},
			"bulk with TLS":        {with(WithProfile(Bulk), WithTLS(nil)), "[MPTCP TCP]"},
			"avoid multipath":      {with(WithProfile(Bulk), WithTLS(nil), Avoid(Multipath)), "[TCP MPTCP]"},
			"prohibit multipath":   {with(WithProfile(Bulk), WithTLS(nil), Prohibit(Multipath)), "[TCP]"},
			"avoid reliability":    {with(Avoid(Reliability)), "[UDP TCP]"},
			"prohibit reliability": {with(Prohibit(Reliability)), "[UDP]"},
			"reliable messages":    {with(Require(MessageBoundaries)), "[SCTP/UDP]"},
			"unreliable messages":  {with(Require(MessageBoundaries), Avoid(Reliability)), "[UDP SCTP/UDP]"},
			"require streams":      {with(Require(Multistreaming)), "[SCTP/UDP]"},
			"ordered UDP":          {with(WithTransports(UDP, TCP), Require(Ordering)), "[TCP]"},
			"scavenger":            {with(WithProfile(Scavenger), WithTransports(UDP, TCP)), "[TCP]"},
		} {
			explanation, err := Explain(t.Context(), "127.0.0.1:9", c.options...)
			check(t, err)
			var got []Transport
			for _, candidate := range explanation.Candidates {
				if candidate.Transport != SCTP { // which only some kernels have
					got = append(got, candidate.Transport)
				}
			}
			equal(t, name, fmt.Sprint(got), c.want)
		}
	})
}

func TestRequirementFailsWherePreferenceIsListed(t *testing.T) {
	l := listenPlain(t, anyPort)
	mentions(t, dialError(t, l.Addr().String(), Require(Multistreaming)), "SCTP/UDP to")
	mentions(t, dialError(t, l.Addr().String(), WithInterface("absent0")), "absent0")
	mentions(t, dial(t, l.Addr().String(), Prefer(Multistreaming)).Report().Unmet, "multistreaming")
	mentions(t, dial(t, l.Addr().String(), WithTransports("sctp", TCP)).Report().Unmet, "preferred SCTP")
	equal(t, "unmet", len(dial(t, l.Addr().String(), Prefer(Ordering), Avoid(Multipath)).Report().Unmet), 0)
}

func TestDialerServesHTTP(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Proto) }))
	server.EnableHTTP2 = true
	server.StartTLS()
	defer server.Close()
	var dialled net.Conn
	client := server.Client()
	client.Transport.(*http.Transport).DialContext = func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		dialled, err = Dialer{Options: with(WithProfile(LowLatency))}.DialContext(ctx, network, address)
		return dialled, err
	}
	response, err := client.Get(server.URL)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	equal(t, "body", string(body), "HTTP/2.0")
	equal(t, "profile", dialled.(*Flow).Report().Profile, LowLatency)
}

func TestDialerKeepsToTheNetwork(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		address := at(netem.ServerName, serve(t, n, ":0"))
		dialer := Dialer{Options: append(make([]Option, 0, 4), Avoid(Reliability))}
		for network, want := range map[string]netip.Addr{"tcp4": netem.ServerIPv4, "tcp6": netem.ServerIPv6, "udp4": netem.ServerIPv4, "udp6": netem.ServerIPv6} {
			conn, err := dialer.DialContext(bounded(t), network, address)
			check(t, err)
			equal(t, "network", own(t, conn).RemoteAddr().Network(), network[:3])
			equal(t, network+" address", netip.MustParseAddrPort(conn.RemoteAddr().String()).Addr(), want)
		}
		equal(t, "the caller's spare capacity is untouched", reflect.ValueOf(dialer.Options[:2][1]).IsZero(), true)
		for _, network := range []string{"", "unix"} {
			conn, err := dialer.DialContext(t.Context(), network, address)
			wantIs(t, err, net.UnknownNetworkError(network))
			equal(t, "conn", conn, nil)
		}
	})
}

const dualStackName = "dual.test"

// resolverHolding resolves dualStackName, and calls hold before each question of one type.
func resolverHolding(held dnsmessage.Type, hold func()) *net.Resolver {
	inner := memdns.Zone{Names: map[string][]netip.Addr{dualStackName: {netem.ServerIPv6, netem.ServerIPv4}}}.Resolver()
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := inner.Dial(ctx, network, address)
		return heldQuestions{conn, held, hold}, err
	}}
}

type heldQuestions struct {
	net.Conn
	held dnsmessage.Type
	hold func()
}

func (c heldQuestions) Write(p []byte) (int, error) {
	const lengthPrefix = 2
	if m := new(dnsmessage.Message); m.Unpack(p[lengthPrefix:]) == nil && m.Questions[0].Type == c.held {
		c.hold()
	}
	return c.Conn.Write(p)
}

func TestDeadPathIsTriedOnce(t *testing.T) {
	for name, c := range map[string]struct {
		paths  int
		host   string
		passes func(netem.Packet) bool
		want   string
	}{
		"IPv6":            {1, dualStackName, netem.DropIPv6, "path0"},
		"first interface": {2, netem.ServerIPv4.String(), func(netem.Packet) bool { return false }, "path1"},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, c.paths, func(t *testing.T, n *netem.Network) {
				l := serve(t, n, ":0")
				// The first dial learns the IPv4 address only after it has tried IPv6.
				tried := make(chan struct{})
				markTried := sync.OnceFunc(func() { close(tried) })
				defer markTried()
				n.Paths[0].SetFilter(func(p netem.Packet) bool {
					if p.Protocol == syscall.IPPROTO_TCP {
						markTried()
					}
					return c.passes(p)
				})
				flow := dial(t, at(c.host, l), WithResolver(resolverHolding(dnsmessage.TypeA, func() { <-tried })))
				exchange(t, flow, accept(t, l))
				attempts := flow.Report().Attempts
				if len(attempts) < 2 {
					t.Fatalf("the dead path was not tried: %v", attempts)
				}
				dead, live := attempts[0], attempts[1]
				equal(t, "results", fmt.Sprint(dead.Result, " ", live.Result), "abandoned won")
				equal(t, "the winner", fmt.Sprint(live.Remote.Addr(), " ", live.Interface), fmt.Sprint(netem.ServerIPv4, " ", c.want))

				// Had the CIB learnt nothing, an IPv6 address that came within the resolution delay would go first.
				resolver := resolverHolding(dnsmessage.TypeAAAA, func() { time.Sleep(10 * time.Millisecond) })
				first := dial(t, at(c.host, l), WithResolver(resolver)).Report().Attempts[0]
				equal(t, "the next dial's first attempt", fmt.Sprint(first.Remote, first.Interface), fmt.Sprint(live.Remote, live.Interface))
			})
		})
	}
}
