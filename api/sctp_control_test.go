package api

import (
	"bytes"
	"io"
	"testing"
	"time"
)

func wantControl(t *testing.T, flow *Flow, controller string, dscp int) {
	t.Helper()
	r := flow.Report()
	if r.Transport != SCTPOverUDP || r.Controller != controller || int(r.DSCP) != dscp || controller != "none" && (r.SendDatapath != "cwnd" || r.ReceiveDatapath != "rwnd") {
		t.Errorf("got %+v, want %s with DSCP %d", r, controller, dscp)
	}
}

func TestEachControllerCarriesDataOnSCTP(t *testing.T) {
	data := payload(300_000)
	for controller, options := range map[string][]Option{
		"tide":     {WithProfile(Scavenger)},
		"ledbat++": {WithProfile(Scavenger), WithController("ledbat++")},
		"deadline": {WithDeadline(time.Now().Add(time.Hour)), WithSize(int64(len(data)))},
	} {
		t.Run(controller, func(t *testing.T) {
			client, server := pair(t, append(options, overUDP), with(WithProfile(Scavenger)))
			wantControl(t, client, controller, 1)
			wantControl(t, server, "tide", 1)
			for _, ends := range [][2]*Flow{{client, server}, {server, client}} {
				wrote := background(t, func() error {
					if _, err := ends[0].Write(data); err != nil {
						return err
					}
					return ends[0].CloseWrite()
				})
				if got, err := io.ReadAll(ends[1]); err != nil || !bytes.Equal(got, data) {
					t.Errorf("got %d bytes, %v", len(got), err)
				}
				wrote()
			}
		})
	}
}

func TestAnSCTPFlowMovesIntoAndOutOfTheBackground(t *testing.T) {
	needLinux(t)
	l := listen(t, anyPort)
	flow := dial(t, l.Addr().String(), overUDP)
	far := accept(t, l)
	check(t, flow.SetProfile(Scavenger))
	wantControl(t, flow, "tide", 1)
	exchange(t, flow, far)
	check(t, flow.SetProfile(Default))
	wantControl(t, flow, "none", 0)
	exchange(t, flow, far)

	other := dial(t, l.Addr().String(), overUDP)
	check(t, flow.SetProfile(Scavenger))
	equal(t, "flows", other.Report().Association.Flows, 2)
	wantControl(t, other, "none", 0)
	wantControl(t, flow, "tide", 0)
	mentions(t, flow.Report().Unmet, "another flow of the association")

	// An accepted flow shares the listener's socket.
	check(t, far.(*Flow).SetProfile(Scavenger))
	wantControl(t, far.(*Flow), "tide", 0)
	mentions(t, far.(*Flow).Report().Unmet, "DSCP 1")
	exchange(t, flow, far)
}

func TestABackgroundGroupSpansSCTPAndTCP(t *testing.T) {
	needLinux(t)
	address, options := listen(t, anyPort).Addr().String(), with(WithProfile(Scavenger), WithGroup(t.Name()))
	onTCP := dial(t, address, options...)
	flow := dial(t, address, append(options, overUDP, WithPriority(3))...)
	if r := flow.Report(); r.GroupMembers != 2 || r.Priority != 3 || r.SendCoupling != "cwnd" || r.ReceiveCoupling != "rwnd" || len(r.Unmet) > 0 {
		t.Errorf("%+v", r)
	}
	equal(t, "unmet on TCP", len(onTCP.Report().Unmet), 0)
}

func TestAScavengerThatNamesNoTransportGetsTCP(t *testing.T) {
	needLinux(t)
	address := listen(t, anyPort).Addr().String()
	dial(t, address, overUDP, WithProfile(Scavenger)) // an open association does not change that
	equal(t, "transport", dial(t, address, WithProfile(Scavenger), Prefer(Multistreaming)).Report().Transport, TCP)
	equal(t, "transport, if TCP cannot do", dial(t, address, WithProfile(Scavenger), Require(Multistreaming)).Report().Transport, SCTPOverUDP)
	equal(t, "transport, if named first", dial(t, address, WithProfile(Scavenger), WithTransports(SCTPOverUDP, TCP)).Report().Transport, SCTPOverUDP)
}
