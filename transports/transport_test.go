package transports

import (
	"errors"
	"strings"
	"testing"
)

func TestParseName(t *testing.T) {
	for text, want := range map[string]Name{"tcp": TCP, "\tMpTcp\n": MPTCP, "UDP": UDP, "sctp": SCTP, "sctp/udp": SCTPOverUDP} {
		if got, err := ParseName(text); got != want || err != nil {
			t.Errorf("ParseName(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
	for _, text := range []string{"", "dccp", "tcp,udp", "t cp"} {
		if got, err := ParseName(text); got != "" || err == nil || !strings.Contains(err.Error(), "use tcp") {
			t.Errorf("ParseName(%q) = %q, %v; want an error that lists the names", text, got, err)
		}
	}
}

func TestConnWithoutASocket(t *testing.T) {
	conn := Conn{Transport: UDP}
	if _, ok := conn.Stats(); ok || conn.Broken() != nil || conn.FellBack() {
		t.Error("it claims to know something of its socket")
	}
	wantIs(t, conn.CloseWrite(), errors.ErrUnsupported)
}
