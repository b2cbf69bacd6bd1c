package backup

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"
	"time"
)

var samples = []message{
	{kind: msgHello, run: runID{1}},
	{kind: msgOffer, entry: entry{kindLink, 0o777, 0, time.Unix(-1, 1), "a/\xff", "../b"}},
	{kind: msgVerify, entry: entry{kindFile, 0o644, 1 << 40, time.Unix(1, 0), "a", ""}, digest: digest{2}},
	{kind: msgTime, entry: entry{kindFolder, 0o755, 0, time.Unix(1, 0), "a", ""}},
	{kind: msgBegin, entry: entry{kindFile, 0o644, 9, time.Unix(1, 0), "a", ""}, number: 9},
	{kind: msgDigest, digest: digest{3}},
	{kind: msgAnswer, status: statusSend, number: 7, text: "why"},
	{kind: msgSync}, {kind: msgAlive}, {kind: msgEnd},
}

type duplex struct {
	io.Reader
	io.Writer
}

func framed(t testing.TB, messages ...message) []byte {
	var b bytes.Buffer
	check(t, newWire(&b, roleSender).send(messages...))
	return b.Bytes()
}

func TestFramesSurviveOnlyUnchanged(t *testing.T) {
	readAll := func(data []byte, self role) (got []message, err error) {
		for w := newWire(bytes.NewBuffer(data), self); err == nil && len(got) < len(samples); {
			var m message
			m, err = w.read()
			got = append(got, m)
		}
		return got, err
	}
	data := framed(t, samples...)
	got, err := readAll(data, roleReceiver)
	check(t, err)
	for i := range got {
		if got[i] != samples[i] {
			t.Errorf("got %+v, want %+v", got[i], samples[i])
		}
	}
	if _, err := readAll(data, roleSender); !errors.Is(err, errBadTag) {
		t.Errorf("reflected: %v", err)
	}
	if _, err := readAll(append(framed(t, samples[0]), data...), roleReceiver); !errors.Is(err, errBadTag) {
		t.Errorf("repeated: %v", err)
	}
	for i := range data {
		changed := bytes.Clone(data)
		changed[i] ^= 1
		if _, err := readAll(changed, roleReceiver); err == nil {
			t.Errorf("a change of byte %d passed", i)
		}
	}
}

func TestOtherPeers(t *testing.T) {
	later := opening{version: 3, purpose: openToAll}
	for reply, says := range map[string]string{"220 hi\r\n": "speaks something else", "": "--tls", string(later.bytes()): "wants version 3"} {
		_, _, err := handshake(newWire(duplex{bytes.NewBufferString(reply), io.Discard}, roleSender), opening{}, "", runID{})
		wantError(t, err, says)
	}
	// A later sender is offered this version.
	flow, err := net.Dial("tcp", serve(t, ReceiverConfig{}).address)
	check(t, err)
	defer flow.Close()
	_, _, err = handshake(newWire(flow, roleSender), opening{version: 3, purpose: forControl}, "", runID{})
	check(t, err)
}

// FuzzMessage also shows that each message has one encoding.
func FuzzMessage(f *testing.F) {
	for _, m := range samples {
		f.Add(byte(m.kind), m.payload())
	}
	f.Fuzz(func(t *testing.T, kind byte, payload []byte) {
		m, err := parseMessage(messageType(kind), payload)
		if err == nil && (!bytes.Equal(m.payload(), payload) || m.entry.mode > 0o777 || m.entry.size < 0 || m.number < 0 || len(payload) > maxPayload) {
			t.Errorf("%x gave %+v", payload, m)
		}
	})
}

// FuzzStream reads an opening and frames, and must find no more than was sent.
func FuzzStream(f *testing.F) {
	f.Add(append(opening{version: 1, purpose: forControl}.bytes(), framed(f, samples...)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		w := newWire(bytes.NewBuffer(data), roleReceiver)
		o, err := readOpening(w.in)
		if err != nil {
			return
		}
		var got []message
		for m, err := w.read(); err == nil; m, err = w.read() {
			got = append(got, m)
		}
		if !bytes.HasPrefix(data, append(o.bytes(), framed(t, got...)...)) {
			t.Errorf("%x gave %+v and %+v", data, o, got)
		}
	})
}
