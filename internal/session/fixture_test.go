package session

import (
	"bytes"
	"math"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

// What testdata/v1.frames holds. That file is never written again.
var (
	sampleNetwork    = cib.Network{Interface: "eth0", Subnet: netip.MustParsePrefix("2001:db8::/64"), Gateway: netip.MustParseAddr("fe80::1%eth0")}
	sampleRemote     = netip.MustParseAddrPort("[2001:db8:1::7]:443")
	sampleProperties = must(policy.NewProperties(
		policy.Property{Key: "profile", Value: policy.Text("bulk"), Precedence: policy.Immutable, Origin: policy.Origin{Source: "a.policy", Line: 3}},
		policy.Property{Key: "multipath", Value: policy.Bool(true), Precedence: policy.Optional, Score: 2, Evaluated: true},
		policy.Property{Key: "rtt", Value: policy.Range(0, math.Inf(1))},
		policy.Property{Key: "label", Value: policy.Set(policy.Number(1), policy.Text("a"))},
		policy.Property{Key: "other", Banned: []policy.Value{policy.Number(1.5)}},
	))
	sampleQuestion = advice.Question{
		Transports: []transports.Name{transports.MPTCP, transports.TCP}, Properties: sampleProperties,
		Endpoints: []advice.Endpoint{
			{Domain: "example.test", Address: sampleRemote, Route: cib.Route{
				Network: sampleNetwork, Source: netip.MustParseAddr("2001:db8::2"), Choice: cib.Bypass,
				Interface: cib.Interface{Name: "eth0", MTU: 1500, Medium: cib.Wired},
			}},
			{Listening: true, Address: netip.AddrPortFrom(netip.Addr{}, 8080)},
		},
	}
	sampleAdvice = []advice.Answer{{
		Decision: policy.Decision{
			Candidates: []policy.Candidate{{Properties: sampleProperties, SocketOptions: []policy.SocketOption{
				{Key: "so/ipproto_tcp/tcp_maxseg", Level: 6, Name: 2, Value: policy.Number(700), Required: true},
			}}},
			Dropped: []policy.Drop{{Properties: must(policy.NewProperties(policy.Property{Key: "transport", Value: policy.Text("UDP")})), Reason: "denied"}},
		},
		Forecasts: map[transports.Name]advice.Forecast{transports.TCP: {Standing: cib.Suspect, RTT: time.Second}},
	}}
	sampleObservation = advice.Observation{
		Path: cib.PathKey{Network: sampleNetwork, Remote: sampleRemote, Transport: "TCP"}, Outcome: cib.Stalled,
		Measurement: cib.Measurement{Setup: 1, RTT: 2, Throughput: 3, Sent: 5, Lost: 4},
	}
	sampleFlow = Flow{
		Target: "example.test:443", Local: "[2001:db8::2]:5", Remote: sampleRemote.String(), Transport: "TCP", Interface: "eth0",
		Profile: "scavenger", Controller: "ledbat++", SendDatapath: "pacing", ReceiveDatapath: "rwnd", Group: "backups",
		DSCP: 1, TLS: true, ALPN: "h2", Priority: 2.5, Opened: time.UnixMilli(1e12), Deadline: time.UnixMilli(2e12), Unmet: []string{"a", "b"},
		BytesRead: 1, BytesWritten: 2, BytesDelivered: 3, BytesReceived: 4, Retransmissions: 5, SendWindow: 6, ReceiveWindow: 7, RTT: 9, MinRTT: 8,
	}
	sampleChange = Change{Profile: "bulk", Priority: 3, Deadline: time.UnixMilli(2e12)}
)

func sampleFrames() []*wire.Frame {
	return []*wire.Frame{
		{Request: 1, Body: &wire.Frame_Question{Question: encodeQuestion(sampleQuestion)}},
		{Reply: 1, Body: &wire.Frame_Answer{Answer: encodeAnswer(sampleAdvice)}},
		{Body: &wire.Frame_Observation{Observation: encodeObservation(sampleObservation)}},
		{Body: &wire.Frame_Opened{Opened: encodeFlow(7, sampleFlow)}},
		{Request: 2, Body: &wire.Frame_Describe{Describe: &wire.Describe{Flows: []uint64{7}}}},
		{Reply: 2, Body: &wire.Frame_Flows{Flows: &wire.Flows{Flows: []*wire.Flow{encodeFlow(7, sampleFlow)}}}},
		{Request: 3, Body: &wire.Frame_Change{Change: encodeChange(7, sampleChange)}},
		{Reply: 3, Error: "refused"},
		{Body: &wire.Frame_Closed{Closed: encodeFlow(7, sampleFlow)}},
	}
}

func TestVersion1IsStillRead(t *testing.T) {
	stored, hasPreface := bytes.CutPrefix(must(os.ReadFile("testdata/v1.frames")), []byte(Preface))
	same(t, hasPreface, true)
	written := bytes.NewBuffer(nil)
	for _, frame := range sampleFrames() {
		written.Write(must(packFrame(frame, maxRequest)))
	}
	for _, data := range [][]byte{stored, written.Bytes()} {
		r := bytes.NewReader(data)
		next := func(request, reply uint64) *wire.Frame {
			frame := must(nextFrame(r))
			same(t, []uint64{frame.GetRequest(), frame.GetReply()}, []uint64{request, reply})
			return frame
		}
		isTheFlow := func(flow *wire.Flow) { same(t, []any{flow.GetId(), decodeFlow(flow)}, []any{uint64(7), sampleFlow}) }
		same(t, must(decodeQuestion(next(1, 0).GetQuestion())), sampleQuestion)
		same(t, must(decodeAnswer(next(0, 1).GetAnswer())), sampleAdvice)
		same(t, must(decodeObservation(next(0, 0).GetObservation())), sampleObservation)
		isTheFlow(next(0, 0).GetOpened())
		same(t, next(2, 0).GetDescribe().GetFlows(), []uint64{7})
		isTheFlow(next(0, 2).GetFlows().GetFlows()[0])
		same(t, decodeChange(next(3, 0).GetChange()), sampleChange)
		same(t, next(0, 3).GetError(), "refused")
		isTheFlow(next(0, 0).GetClosed())
		same(t, r.Len(), 0)
	}
}
