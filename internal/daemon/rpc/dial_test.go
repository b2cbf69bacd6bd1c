package rpc

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"math"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	neatv1 "github.com/neat-go/neat/proto/neat/v1"
	_ "github.com/neat-go/neat/transports/quic"
)

func detail[T any](t *testing.T, err error) (found T) {
	t.Helper()
	for _, d := range status.Convert(err).Details() {
		if found, ok := d.(T); ok {
			return found
		}
	}
	t.Errorf("no %T in the details of %v", found, err)
	return found
}

func TestIntentReachesPolicy(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the scavenger needs Linux")
	}
	c, deadline := newDaemon(t).client(alice), time.Now().Add(time.Hour).Truncate(time.Second)
	intent := &neatv1.Intent{
		Profile: "Scavenger", Transports: []string{"tcp"}, Controller: "tide", Datapath: "socket", Interface: "lo",
		Features:   &neatv1.Features{Require: []string{"reliability"}, Avoid: []string{"reliability"}, Prohibit: []string{"multipath"}},
		Properties: []string{"app=backup"}, Size: new(int64(5000)), Priority: 3, Deadline: timestamppb.New(deadline), Group: "night",
		GroupSize: new(int64(9000)),
	}
	candidates := must(c.Explain(c.ctx, &neatv1.ExplainRequest{Address: "127.0.0.1:9", Intent: intent})).GetCandidates()
	if len(candidates) != 1 {
		t.Fatalf("candidates: %v", candidates)
	}
	for key, want := range map[string]any{
		"profile": "scavenger", "transport": "TCP", "controller": "tide", "datapath": "socket", "interface": "lo", "reliability": true,
		"multipath": false, "app": "backup", "flow_size_bytes": 5000.0, "priority": 3.0, "deadline": float64(deadline.Unix()), "group": "night",
		"group_size_bytes": 9000.0,
	} {
		if got := candidates[0].GetProperties()[key]; got.GetValue().AsInterface() != want || got.GetPrecedence() != 2 {
			t.Errorf("%s is %v, not %v", key, got, want)
		}
	}

	call, far := c.pair(intent)
	flow := call.opened.GetFlow()
	if flow.GetLocal() != far.RemoteAddr().String() || flow.GetController() != "deadline" || flow.GetDatapath().GetReceive() != "rwnd" || flow.GetDscp() != 1 ||
		flow.GetPriority() != 3 || flow.GetGroup() != "night" || !flow.GetDeadline().AsTime().Equal(deadline) ||
		flow.GetOrigin() != "grpc" || flow.GetOwner().GetUid() != int64(alice.UID) || call.opened.GetAttempts()[0].GetResult() != "won" {
		t.Errorf("opened: %v", call.opened)
	}
	if d := flow.GetDatapath(); d.GetSendController() != "deadline" || d.GetReceiveController() != "deadline" || d.GetWhyPacing() == "" {
		t.Errorf("datapath: %v", d)
	}
	if g := flow.GetCoupling(); g.GetMembers() != 1 || g.GetSend() != "pacing" || g.GetReceive() != "rwnd" || flow.GetSize() != 5000 || flow.GetOutlook() == nil {
		t.Errorf("terms: %v", flow)
	}
}

func TestBadIntentIsRefusedWithItsCause(t *testing.T) {
	c := newDaemon(t).client(alice)
	fromTheFuture := &neatv1.Intent{}
	fromTheFuture.ProtoReflect().SetUnknown([]byte{0xf8, 0x07, 1})
	for words, intent := range map[string]*neatv1.Intent{
		"unknown profile":     {Profile: "fast"},
		"unknown transport":   {Transports: []string{"dccp"}},
		"tide":                {Controller: "best"},
		"unknown datapath":    {Datapath: "dpdk"},
		"unknown feature":     {Features: &neatv1.Features{Prefer: []string{"speed"}}},
		"KEY=VALUE":           {Properties: []string{"mtu"}},
		"129 entries":         {Properties: slices.Repeat([]string{"a=1"}, 129)},
		"negative":            {Size: new(int64(-1))},
		"cannot name a group": {Group: "\x1b"},
		"group size -1":       {GroupSize: new(int64(-1))},
		"no weight":           {Priority: math.NaN()},
		"not in the future":   {Deadline: timestamppb.New(time.Unix(1, 0))},
		"group's name":        {Group: strings.Repeat("g", maxGroup+1)},
		"the intent takes":    {Interface: strings.Repeat("i", maxIntent)},
		"not a file's name":   {Tls: &neatv1.TlsConfig{CaPem: []byte("ca.pem")}},
		"not file names":      {Tls: &neatv1.TlsConfig{CertPem: []byte("cert.pem")}},
		"give tls.cert_pem":   {Tls: &neatv1.TlsConfig{KeyPem: []byte("key")}},
		"tls.alpn":            {Tls: &neatv1.TlsConfig{Alpn: []string{""}}},
		"upgrade neatd":       fromTheFuture,
		`profile "\x1b\x1b`:   {Profile: strings.Repeat("\x1b", 100_000)},
	} {
		wantStatus(t, errorOf(c.dial("127.0.0.1:0", intent)), codes.InvalidArgument, words)
	}
	wantStatus(t, errorOf(c.dial("localhost", nil)), codes.InvalidArgument, "HOST:PORT")
	wantStatus(t, errorOf(c.dial("127.0.0.1:99999", nil)), codes.InvalidArgument, "65535")

	stream := must(c.Dial(c.ctx))
	check(t, stream.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_Data{}}))
	wantStatus(t, errorOf(stream.Recv()), codes.InvalidArgument, "first message")
}

func TestFailedDialTellsWhy(t *testing.T) {
	d := newDaemon(t)
	c := d.client(alice)
	_, far := c.pair(nil)
	closed := far.RemoteAddr().String() // a port of ours on which nothing listens
	_, err := c.dial(closed, nil)
	wantStatus(t, err, codes.Unavailable, "refused")
	if attempts := detail[*neatv1.SelectionFailure](t, err).GetAttempts(); len(attempts) == 0 || attempts[0].GetRemote() != closed {
		t.Errorf("attempts: %v", attempts)
	}

	_, err = c.dial(closed, &neatv1.Intent{Properties: []string{"so/sol_socket/so_mark=1"}})
	wantStatus(t, err, codes.PermissionDenied, "so_mark")

	must(d.client(admin).PutPolicy(d.ctx, &neatv1.PutPolicyRequest{Name: "deny.policy", Text: denyAll}))
	_, err = c.dial(closed, nil)
	wantStatus(t, err, codes.FailedPrecondition, "deny.policy")
	if len(detail[*neatv1.SelectionFailure](t, err).GetDropped()) == 0 {
		t.Error("the details have no drop")
	}
}

// certificate returns a self-signed certificate for 127.0.0.1, and its key, as PEM.
func certificate() (cert, key []byte) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})
}

func TestMutualTLS(t *testing.T) {
	t.Run("by default", func(t *testing.T) { testMutualTLS(t, nil) })
	t.Run("on QUIC", func(t *testing.T) { testMutualTLS(t, []string{"quic"}) })
}

func testMutualTLS(t *testing.T, transports []string) {
	c := newDaemon(t).client(alice)
	cert, key := certificate()
	intent := &neatv1.Intent{Transports: transports, Tls: &neatv1.TlsConfig{CaPem: cert, CertPem: cert, KeyPem: key, Alpn: []string{"echo"}}}
	listener := c.listen(intent)

	for _, untrusting := range []*neatv1.Intent{{Tls: &neatv1.TlsConfig{}}, {Properties: []string{"security=true"}}} {
		untrusting.Transports = transports
		wantStatus(t, errorOf(c.dial(listener.address, untrusting)), codes.FailedPrecondition, "certificate")
	}

	flow := must(c.dial(listener.address, intent))
	accepted, opened, err := c.accept(listener.next())
	check(t, err)
	for _, state := range []*neatv1.TlsState{flow.opened.GetFlow().GetTls(), opened.GetTls()} {
		if state.GetVersion() != "TLS 1.3" || state.GetAlpn() != "echo" || !state.GetPeerVerified() {
			t.Errorf("TLS: %v", state)
		}
	}
	exchange(t, flow, accepted)

	flow = must(c.dial(listener.address, intent))
	accepted, _, err = c.accept(listener.next())
	check(t, err)
	flow.cancel()
	wantStatus(t, errorOf(accepted.Recv()), codes.Aborted, "")
}

func TestOnlyOneUsersFlowsShareAQUICConnection(t *testing.T) {
	d := newDaemon(t)
	cert, key := certificate()
	intent := &neatv1.Intent{Transports: []string{"quic"}, Tls: &neatv1.TlsConfig{CaPem: cert, CertPem: cert, KeyPem: key}}
	listener := d.client(alice).listen(intent)
	for i, c := range []*client{d.client(alice), d.client(bob), d.client(alice)} {
		if got, want := must(c.dial(listener.address, intent)).opened.GetFlow().GetAssociation().GetFlows(), []uint32{1, 1, 2}[i]; got != want {
			t.Errorf("dial %d is one of %d flows on its connection, want %d", i, got, want)
		}
	}
}

func FuzzIntent(f *testing.F) {
	cert, key := certificate()
	f.Add(must(proto.Marshal(&neatv1.Intent{Profile: "bulk", Properties: []string{"mtu={\"value\": 5}"}, Priority: 2, Datapath: "\x1b"})))
	f.Add(must(proto.Marshal(&neatv1.Intent{Tls: &neatv1.TlsConfig{CaPem: cert, CertPem: cert, KeyPem: key}, Deadline: &timestamppb.Timestamp{Seconds: math.MaxInt64}})))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		intent := &neatv1.Intent{}
		if proto.Unmarshal(encoded, intent) != nil {
			return
		}
		_, err := intentOptions(intent, dialling)
		s := status.Convert(err)
		if message := s.Message(); err != nil && s.Code() != codes.InvalidArgument ||
			len(message) > maxErrorText+16 || !utf8.ValidString(message) || strings.ContainsFunc(message, unicode.IsControl) {
			t.Errorf("got %q", err)
		}
	})
}
