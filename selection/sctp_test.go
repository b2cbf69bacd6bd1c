package selection

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/transports"
)

// fakeSCTP keeps every association that it opens.
type fakeSCTP struct {
	fakeTransport
	name transports.Name
}

func (f fakeSCTP) Name() transports.Name { return f.name }

func (fakeSCTP) Traits() transports.Traits {
	return transports.Traits{Reliable: true, Ordered: true, Messages: true, CongestionControl: true, Multistream: true, Handshake: true, Selectable: true}
}

func (f fakeSCTP) Check(settings transports.Settings) error {
	if f.name == transports.SCTPOverUDP && len(settings.Addresses) > 0 {
		return errors.New("no multihoming")
	}
	return nil
}

func (fakeSCTP) Drain(context.Context) error { return nil }

func (f fakeSCTP) Ready(remote netip.AddrPort, settings transports.Settings) bool {
	_, open := f.world.associations.Load(label(f.name, remote.Addr(), settings.Flow.Realm))
	return open
}

func (f fakeSCTP) Dial(ctx context.Context, remote netip.AddrPort, settings transports.Settings) (transports.Conn, error) {
	reused := f.Ready(remote, settings)
	if !reused {
		r, ok := f.world.replies[label(f.name, remote.Addr(), "eth0")]
		if !ok {
			r.after = never
		}
		if err := errors.Join(sleep(ctx, r.after), r.err); err != nil {
			return transports.Conn{}, err
		}
		f.world.associations.Store(label(f.name, remote.Addr(), settings.Flow.Realm), settings.PathMTU)
	}
	f.world.open.Add(1)
	return transports.Conn{Data: fakeConn{open: &f.world.open}, Transport: f.name, Reused: reused}, nil
}

func withSCTP(t *testing.T, files map[string]string, test func(*testing.T, *world)) {
	t.Helper()
	inWorld(t, files, func(t *testing.T, w *world) {
		base := fakeTransport{world: w}
		w.config.Transports = append(w.config.Transports, fakeSCTP{base, transports.SCTP}, fakeSCTP{base, transports.SCTPOverUDP})
		w.a.addresses = []string{v4a}
		test(t, w)
	})
}

const preferStreams = `multistreaming={"value": true}`

func TestReasonsForSCTP(t *testing.T) {
	const all, both = "SCTP SCTP/UDP TCP", "SCTP SCTP/UDP"
	files := map[string]string{"peer.cib": `{"link": true, "match": [{"domain_name": {"value": "known.test"}}], "properties": {"speaks_sctp": {"value": true}}}`}
	withSCTP(t, files, func(t *testing.T, w *world) {
		order := func(address string, intent Intent) string {
			explanation, err := w.Explain(t.Context(), address, intent)
			if err != nil {
				t.Fatal(err)
			}
			var names []string
			for _, c := range explanation.Candidates {
				names = append(names, string(c.Transport))
			}
			return strings.Join(names, " ")
		}
		for intent, want := range map[string]string{
			"": "TCP", "group=g": "TCP", "profile=bulk": "TCP", "multipath=true": "MPTCP",
			preferStreams: all, "multistreaming=true": both, "preserve_msg_boundaries=true": both,
			`preserve_order={"value": false}`:                                       all,
			`max_retransmissions={"value": 0}`:                                      all,
			`max_retransmissions={"value": 0};reliability=true`:                     "TCP",
			"message_lifetime=100":                                                  both,
			"max_retransmissions=-1":                                                "",
			"udp_port=9899":                                                         "SCTP/UDP TCP",
			"udp_port=70000":                                                        "",
			`local_addresses=["192.0.2.8", "192.0.2.9"]`:                            "SCTP",
			"local_addresses=eth0":                                                  "",
			"preserve_msg_boundaries=true;security=true":                            "",
			`preserve_msg_boundaries={"value": true};security=true`:                 all,
			"preserve_msg_boundaries=true;reliability=false":                        "UDP",
			`preserve_msg_boundaries=true;reliability={"value": false, "score": 2}`: "UDP " + both,
		} {
			if got := order("host.test:443", asking(strings.FieldsFunc(intent, func(r rune) bool { return r == ';' })...)); got != want {
				t.Errorf("%s gives %q, want %q", intent, got, want)
			}
		}
		if got := order("known.test:443", Intent{}); got != all {
			t.Errorf("a peer that the CIB knows gives %q", got)
		}
	})
}

func TestBlockedSCTPCostsOneAttemptDelayOnce(t *testing.T) {
	withSCTP(t, nil, func(_ *testing.T, w *world) {
		w.aaaa.addresses, w.a.after = []string{v6a}, 0
		w.replies["TCP "+v6a] = reply{after: 40 * ms}
		intent := asking(preferStreams)
		if story, _ := w.dial(intent); !strings.HasSuffix(story, "TCP "+v6a+" @250ms won") || strings.Count(story, "SCTP") != 4 {
			w.t.Error(story)
		}
		w.expect(intent, "TCP "+v6a+" @0s won")
	})
}

func TestAnOpenAssociationGoesFirstAndTeachesNothing(t *testing.T) {
	withSCTP(t, nil, func(t *testing.T, w *world) {
		w.replies["SCTP/UDP "+v4a] = reply{after: 80 * ms}
		key := w.path(transports.SCTPOverUDP, v4a).Key
		w.config.CIB.Measure(key, cib.Measurement{MTU: 1400}, time.Now())
		w.expect(over(transports.SCTPOverUDP), "SCTP/UDP "+v4a+" @0s won")
		w.associations.Range(func(_, mtu any) bool {
			if mtu != 1400 {
				t.Errorf("the dial was given MTU %v", mtu)
			}
			return true
		})
		w.aaaa.after = time.Second
		w.expect(asking(preferStreams), "SCTP/UDP "+v4a+" @0s won")
		if p := w.path(transports.SCTPOverUDP, v4a); p.Successes != 1 || p.Setup != 80*ms || p.RTT != 40*ms {
			t.Errorf("%+v", p)
		}
	})
}

func TestDialsShareARace(t *testing.T) {
	for name, c := range map[string]struct {
		answers, want string
		cancel        bool
		attempts      int
	}{
		"SCTP wins":             {answers: "SCTP/UDP", want: "SCTP/UDP", attempts: 2 + 9},
		"TCP wins":              {answers: "TCP", want: "TCP", attempts: 3 + 9},
		"the lead is cancelled": {answers: "SCTP/UDP", want: "SCTP/UDP", cancel: true, attempts: 2 + 8},
	} {
		t.Run(name, func(t *testing.T) {
			withSCTP(t, nil, func(t *testing.T, w *world) {
				w.replies[c.answers+" "+v4a] = reply{after: 80 * ms}
				var dials sync.WaitGroup
				made := make([]int, 10)
				for i := range made {
					ctx, cancel := context.WithCancel(t.Context())
					defer cancel()
					doomed := i == 0 && c.cancel
					if doomed {
						time.AfterFunc(50*ms, cancel)
					}
					dials.Go(func() {
						connection, err := w.Dial(ctx, v4a+":443", asking(preferStreams))
						if err == nil {
							made[i] = len(connection.Attempts)
							_ = connection.Conn.Data.Close()
						}
						if doomed != (err != nil) || err == nil && string(connection.Conn.Transport) != c.want {
							t.Errorf("dial %d: %+v, %v", i, connection, err)
						}
					})
					time.Sleep(ms)
				}
				dials.Wait()
				total := 0
				for _, n := range made {
					total += n
				}
				if total != c.attempts {
					t.Errorf("attempts: %v, want %d in all", made, c.attempts)
				}
			})
		})
	}
}
