package api

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

var (
	families = []netip.Addr{netem.ServerIPv4, netem.ServerIPv6}
	marks    = map[Profile]transports.DSCP{Default: 0, Scavenger: 1, Bulk: 10, LowLatency: 34}
)

func wantMarked(t *testing.T, packets []netem.Packet, want transports.DSCP) {
	t.Helper()
	if len(packets) == 0 {
		t.Error("no packet was captured")
	}
	for i, p := range packets {
		if p.DSCP != uint8(want) {
			t.Errorf("packet %d of %d (SYN %t) has DSCP %d, want %d", i+1, len(packets), p.SYN, p.DSCP, want)
		}
	}
}

func hasMPTCP(p netem.Packet) bool { return p.MPTCP }

func TestPlainDialSendsWhatNetDialDoes(t *testing.T) {
	inLab(t, 2, func(t *testing.T, n *netem.Network) {
		// No other path gets its turn, however slow the machine.
		patient := rule(t, `"__he_delay": {"value": 20000}`)
		for _, host := range families {
			l := serve(t, n, ":0")
			stop, stopOther := n.Paths[0].Capture(), n.Paths[1].Capture()
			reference := dialPlain(t, "tcp", at(host, l))
			exchange(t, reference, accept(t, l))
			exchange(t, dial(t, at(host, l), patient), accept(t, l))
			packets := sent(stop(), netem.ToServer, l)
			wantMarked(t, packets, 0)
			equal(t, "an MPTCP option was sent", slices.ContainsFunc(packets, hasMPTCP), false)
			equal(t, "packets on the other path", len(sent(stopOther(), netem.ToServer, l)), 0)
			syns := make(map[uint16]netem.Packet) // by port, as one may be sent again
			for _, p := range packets {
				if p.SYN {
					syns[p.Src.Port()] = p
				}
			}
			equal(t, "SYNs", len(syns), 2)
			for _, syn := range syns {
				equal(t, "the size of the SYN", syn.Size, syns[portOf(reference.LocalAddr())].Size)
			}
		}
	})
}

func TestProfileMarksEveryPacket(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		for profile, want := range marks {
			for _, host := range families {
				for _, transport := range []Transport{TCP, UDP} {
					if profile == Scavenger && transport == UDP {
						continue
					}
					t.Run(fmt.Sprint(profile, " ", transport, " ", host), func(t *testing.T) {
						options := with(WithProfile(profile), WithTransports(transport))
						l := serve(t, n, ":0", options...)
						stop := n.Paths[0].Capture()
						client := dial(t, at(host, l), options...)
						_, err := client.Write([]byte("hello"))
						check(t, err)
						server := accept(t, l).(*Flow)
						send(t, server, client, "reply")
						packets := stop()
						for direction, flow := range map[netem.Direction]*Flow{netem.ToServer: client, netem.ToClient: server} {
							wantMarked(t, sent(packets, direction, l), want)
							equal(t, "reported DSCP", flow.Report().DSCP, want)
							equal(t, "reported profile", flow.Report().Profile, profile)
						}
					})
				}
			}
		}
	})
}

// Some kernels refuse to mark MPTCP over IPv6. The report must match the wire
// either way.
func TestReportedDSCPIsTheOneOnTheWireWithMPTCP(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		needMPTCP(t)
		for _, host := range families {
			for _, ends := range [][2]Transport{{MPTCP, MPTCP}, {MPTCP, TCP}, {TCP, MPTCP}} {
				t.Run(fmt.Sprint(host, ends), func(t *testing.T) {
					l := serve(t, n, ":0", WithProfile(Bulk), WithTransports(ends[1]))
					client := dial(t, at(host, l), WithProfile(Bulk), WithTransports(ends[0]))
					server := accept(t, l).(*Flow)
					exchange(t, client, server)
					stop := n.Paths[0].Capture()
					exchange(t, client, server)
					packets := stop()
					for direction, flow := range map[netem.Direction]*Flow{netem.ToServer: client, netem.ToClient: server} {
						report := flow.Report()
						wantMarked(t, sent(packets, direction, l), report.DSCP)
						equal(t, "a refusal is listed", strings.Contains(fmt.Sprint(report.Unmet), "DSCP 10"), report.DSCP != 10)
						if host.Is4() || report.Transport == TCP {
							equal(t, "DSCP", report.DSCP, 10)
						}
					}
				})
			}
		}
		t.Run("required", func(t *testing.T) {
			options := with(WithProfile(Bulk), required("dscp_value", policy.Number(46)))
			l := serve(t, n, ":0", options...)
			stop := n.Paths[0].Capture()
			exchange(t, dial(t, at(netem.ServerIPv6, l), options...), accept(t, l))
			packets := stop()
			wantMarked(t, append(sent(packets, netem.ToServer, l), sent(packets, netem.ToClient, l)...), 46)
		})
	})
}

func bestDatapath() ccc.Datapath {
	if ccc.CheckEBPF() == nil {
		return ccc.EBPF
	}
	return ccc.Pacing
}

func TestSetProfileChangesTheWireAndTheReport(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		for _, host := range families {
			l := serve(t, n, ":0", WithTransports(TCP))
			client, server := dial(t, at(host, l)), accept(t, l).(*Flow)
			for _, profile := range []Profile{Scavenger, LowLatency, Scavenger, Bulk, Default} {
				check(t, client.SetProfile(profile))
				check(t, server.SetProfile(profile))
				exchange(t, client, server) // flushes what was marked before
				stop := n.Paths[0].Capture()
				exchange(t, client, server)
				packets := stop()
				control := "none  "
				if profile == Scavenger {
					control = fmt.Sprint(client.Report().Controller, " ", bestDatapath(), " rwnd")
					equal(t, "a controller runs", client.Report().SendController != "", true)
				}
				for direction, flow := range map[netem.Direction]*Flow{netem.ToServer: client, netem.ToClient: server} {
					report := flow.Report()
					wantMarked(t, sent(packets, direction, l), marks[profile])
					equal(t, "profile", report.Profile, profile)
					equal(t, "DSCP", report.DSCP, marks[profile])
					equal(t, "control", fmt.Sprint(report.Controller, " ", report.SendDatapath, " ", report.ReceiveDatapath), control)
				}
			}
		}
	})
}

func TestMPTCPIsReportedOnlyWhereItIsOnTheWire(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		needMPTCP(t)
		for _, peer := range []Transport{MPTCP, TCP} {
			l := serve(t, n, ":0", WithTransports(peer))
			client, server := dial(t, at(netem.ServerIPv4, l), WithTransports(MPTCP)), accept(t, l).(*Flow)
			stop := n.Paths[0].Capture()
			exchange(t, client, server)
			equal(t, "MPTCP options after the handshake", slices.ContainsFunc(sent(stop(), netem.ToServer, l), hasMPTCP), peer == MPTCP)
			equal(t, "the client's transport", client.Report().Transport, peer)
			equal(t, "the server's transport", server.Report().Transport, peer)
			if peer == TCP {
				mentions(t, client.Report().Unmet, "fell back")
				mentions(t, dialError(t, at(netem.ServerIPv4, l), Require(Multipath)), "TCP is ruled out")
			}
		}
	})
}

func TestListenerThatRequiresMultipathTurnsTCPAway(t *testing.T) {
	needMPTCP(t)
	l := listen(t, anyPort, Require(Multipath))
	dialPlain(t, "tcp", l.Addr().String())
	exchange(t, dial(t, l.Addr().String(), Require(Multipath)), accept(t, l))
}

func TestWithMPTCPDisabledOnlyARequirementFails(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		needMPTCP(t)
		check(t, n.Client.SetSysctl("net.mptcp.enabled", "0"))
		address := at(netem.ServerIPv4, serve(t, n, ":0"))
		mentions(t, dialError(t, address, Require(Multipath)), "net.mptcp.enabled=1")
		report := dial(t, address, Prefer(Multipath)).Report()
		equal(t, "transport", report.Transport, TCP)
		mentions(t, report.Unmet, "multipath")
		equal(t, "a listener's transports", fmt.Sprint(listen(t, anyPort).Transports()[:1]), "[TCP]")
		equal(t, "it has MPTCP", slices.Contains(listen(t, anyPort).Transports(), MPTCP), false)
		_, err := Listen(t.Context(), anyPort, Require(Multipath))
		mentions(t, err, "net.mptcp.enabled=1")
	})
}
