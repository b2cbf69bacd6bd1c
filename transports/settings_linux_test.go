package transports

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestApply(t *testing.T) {
	tos := SocketOption{Label: "tos", Level: unix.IPPROTO_IP, Name: unix.IP_TOS, Int: 8 << dscpShift}
	bad := SocketOption{Label: "cc", Level: unix.IPPROTO_TCP, Name: unix.TCP_CONGESTION, Text: "absent"}
	needed := bad
	needed.Required = true
	for name, c := range map[string]struct {
		settings Settings
		dscp     DSCP
		refused  int
		fails    string
	}{
		"nothing":                    {},
		"DSCP":                       {settings: Settings{DSCP: 63, DSCPRequired: true}, dscp: 63},
		"DSCP too high":              {settings: Settings{DSCP: 65}, refused: 1},
		"required DSCP too high":     {settings: Settings{DSCP: 64, DSCPRequired: true}, fails: "DSCP 64"},
		"option over DSCP":           {settings: Settings{DSCP: 1, Options: []SocketOption{tos}}, dscp: 8},
		"option over required DSCP":  {settings: Settings{DSCP: 1, DSCPRequired: true, Options: []SocketOption{tos}}, fails: "DSCP 1"},
		"refusal stops no other one": {settings: Settings{Options: []SocketOption{bad, tos}}, dscp: 8, refused: 1},
		"required option":            {settings: Settings{Options: []SocketOption{needed}}, fails: "socket option cc"},
		"interface":                  {settings: Settings{Interface: "lo"}},
		"absent interface":           {settings: Settings{Interface: "absent0"}, fails: "binding to interface absent0"},
	} {
		t.Run(name, func(t *testing.T) {
			conn, _ := tcpPair(t)
			raw, err := conn.Socket.SyscallConn()
			check(t, err)
			for range 2 { // a change of profile applies them again
				effect, err := c.settings.Apply(raw)
				if c.fails != "" {
					if refusal, ok := errors.AsType[*SettingError](err); !ok || refusal.Setting != c.fails {
						t.Errorf("got %v, want a refusal of %s", err, c.fails)
					}
				} else if err != nil || effect.DSCP != c.dscp || len(effect.Refused) != c.refused {
					t.Errorf("got %+v, %v; want DSCP %d and %d refused", effect, err, c.dscp, c.refused)
				}
			}
			check(t, conn.Data.Close())
			_, err = c.settings.Apply(raw)
			wantIs(t, err, net.ErrClosed)
		})
	}
}

func TestStatsComeFromTheKernel(t *testing.T) {
	conn, far := tcpPair(t)
	for _, turn := range [][2]net.Conn{{conn.Data, far}, {far, conn.Data}} {
		_, err := turn[0].Write(make([]byte, 500))
		check(t, err)
		_, err = io.ReadFull(turn[1], make([]byte, 500))
		check(t, err)
	}
	if s, ok := conn.Stats(); !ok || s.BytesDelivered != 500 || s.BytesReceived != 500 || s.SegmentsSent < 1 || s.RTT <= 0 {
		t.Errorf("got %+v, %t; want 500 bytes each way", s, ok)
	}
	check(t, conn.Data.Close())
	if _, ok := conn.Stats(); ok {
		t.Error("a closed connection has stats")
	}
}

func TestBrokenReportsAReset(t *testing.T) {
	conn, far := tcpPair(t)
	check(t, conn.Broken())
	check(t, far.SetLinger(0))
	check(t, far.Close())
	raw, err := conn.Socket.SyscallConn()
	check(t, err)
	check(t, conn.Data.SetReadDeadline(time.Now().Add(20*time.Second)))
	// This waits for the reset without a read, which would take the error.
	check(t, raw.Read(func(fd uintptr) bool {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd)}}, 0)
		return ready > 0
	}))
	wantIs(t, conn.Broken(), unix.ECONNRESET)
}
