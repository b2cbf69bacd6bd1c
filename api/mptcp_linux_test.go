package api

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/policy"
)

// carry sends enough each way for control to have a part in it.
func carry(t *testing.T, a, b *Flow) {
	t.Helper()
	data := payload(300 << 10)
	for _, ends := range [][2]*Flow{{a, b}, {b, a}} {
		wait := background(t, func() error { _, err := ends[0].ReadFrom(bytes.NewReader(data)); return err })
		got := make([]byte, len(data))
		_, err := io.ReadFull(ends[1], got)
		check(t, err)
		wait()
		equal(t, "the data is whole", bytes.Equal(got, data), true)
	}
}

func TestAFlowThatFellBackTakesAnyProfile(t *testing.T) {
	needMPTCP(t)
	onEachDatapath(t, func(t *testing.T, datapath Option, sending ccc.Datapath) {
		client, server := pair(t, with(WithTransports(MPTCP), datapath), with(WithTransports(TCP)))
		for _, change := range [][]Option{
			{WithProfile(Scavenger)}, {WithGroup("g")}, {WithDeadline(time.Now().Add(time.Hour)), WithSize(1 << 30)},
		} {
			check(t, client.Update(change...))
			report := client.Report()
			equal(t, "transport", report.Transport, TCP)
			equal(t, "sending", report.SendDatapath, sending)
			equal(t, "receiving", report.ReceiveDatapath, ccc.ReceiveWindow)
			carry(t, client, server)
		}
	})
}

func TestMPTCPTakesEachService(t *testing.T) {
	needMPTCP(t)
	tier.Require(t, ccc.CheckSubflows())
	for controller, options := range map[string][]Option{
		"tide": {WithProfile(Scavenger)}, "ledbat++": {WithController("ledbat++")}, "cubic": {WithGroup("g"), WithPriority(2)},
		"deadline": {WithDeadline(time.Now().Add(time.Hour)), WithSize(1 << 30)},
	} {
		options = append(options, WithTransports(MPTCP))
		client, server := pair(t, options, options)
		carry(t, client, server)
		for _, flow := range []*Flow{client, server} {
			if r := flow.Report(); r.Transport != MPTCP || r.Controller != controller || r.SendDatapath != ccc.EBPF || r.ReceiveDatapath != ccc.ReceiveWindow || len(r.Unmet) > 0 && controller != "ledbat++" {
				t.Errorf("%s: %+v", controller, r)
			}
			equal(t, "it has a send window", flow.Stats().SendWindow > 0, true)
		}
		_, timed := client.Outlook()
		equal(t, "it has an outlook", timed, controller == "deadline")
	}
	client, server := pair(t, with(WithTransports(MPTCP)), nil)
	for _, profile := range []Profile{Scavenger, Bulk, Scavenger} {
		check(t, client.SetProfile(profile))
		carry(t, client, server)
		equal(t, "it is controlled", client.Report().SendDatapath == ccc.EBPF, profile == Scavenger)
	}
}

func TestMPTCPStaysOutWithoutEBPF(t *testing.T) {
	needMPTCP(t)
	l := listen(t, anyPort)
	options := with(WithProfile(Scavenger), required("datapath", policy.Text("socket")))
	mentions(t, dialError(t, l.Addr().String(), append(options, WithTransports(MPTCP))...), "needs eBPF on MPTCP", "allow TCP")
	equal(t, "transport", dial(t, l.Addr().String(), append(options, WithTransports(MPTCP, TCP))...).Report().Transport, TCP)
}

func TestAControlledFlowGetsMPTCPOnlyByAsking(t *testing.T) {
	needMPTCP(t)
	tier.Require(t, ccc.CheckSubflows())
	l := listen(t, anyPort)
	for name, c := range map[string]struct {
		options []Option
		want    Transport
	}{
		"scavenger":     {with(WithProfile(Scavenger)), TCP},
		"bulk group":    {with(WithProfile(Bulk), WithGroup("g"), WithTLS(clientTLS())), TCP},
		"multipath":     {with(WithProfile(Scavenger), Prefer(Multipath)), MPTCP},
		"bulk, as both": {with(WithProfile(Bulk), WithGroup("g"), WithTLS(clientTLS()), Prefer(Multipath)), MPTCP},
	} {
		explanation, err := Explain(t.Context(), l.Addr().String(), c.options...)
		check(t, err)
		equal(t, name, explanation.Candidates[0].Transport, c.want)
	}
	equal(t, "a scavenger listens with MPTCP", slices.Contains(listen(t, anyPort, WithProfile(Scavenger)).Transports(), MPTCP), false)
	equal(t, "it does so if asked", slices.Contains(listen(t, anyPort, WithProfile(Scavenger), Prefer(Multipath)).Transports(), MPTCP), true)
}
