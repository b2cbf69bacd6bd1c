// Package roaming notices when the host has lost the address that a connection
// uses. The kernel keeps such a connection, silent, until its keep-alives fail
// minutes later.
package roaming

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"
)

// ErrMoved ends the read of a connection whose local address is gone.
var ErrMoved = errors.New("this host's address has changed")

// Watch returns a connection whose Read fails with [ErrMoved] once it has waited for the given
// time, its local address is gone, and the peer can be reached from another address. If the
// peer cannot be reached, Read keeps waiting, since the address may come back.
func Watch(conn net.Conn, silence time.Duration) net.Conn {
	w := &watched{Conn: conn, silence: silence}
	w.timer = time.AfterFunc(time.Hour, w.check)
	w.timer.Stop()
	return w
}

type watched struct {
	net.Conn
	silence        time.Duration
	timer          *time.Timer
	reading, moved atomic.Bool
}

func (w *watched) Read(p []byte) (int, error) {
	w.reading.Store(true)
	w.timer.Reset(w.silence)
	n, err := w.Conn.Read(p)
	w.reading.Store(false)
	w.timer.Stop()
	if err != nil && w.moved.Load() {
		err = ErrMoved
	}
	return n, err
}

func (w *watched) check() {
	switch {
	case !w.reading.Load():
	case Gone(w.LocalAddr()) && routable(w.RemoteAddr()):
		w.moved.Store(true)
		_ = w.SetDeadline(time.Unix(1, 0)) // ends the read, and whatever follows it
	default:
		w.timer.Reset(time.Second)
	}
}

// Gone reports whether no running interface has the address. It returns false if it cannot
// tell.
func Gone(local net.Addr) bool {
	bound, err := netip.ParseAddrPort(local.String())
	address := bound.Addr().Unmap().WithZone("")
	if err != nil || address.IsLoopback() || address.IsUnspecified() {
		return false
	}
	interfaces, err := net.Interfaces()
	if err != nil {
		return false
	}
	for _, iface := range interfaces {
		if iface.Flags&net.FlagRunning == 0 {
			continue
		}
		assigned, err := iface.Addrs()
		if err != nil {
			return false
		}
		for _, a := range assigned {
			if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr() == address {
				return false
			}
		}
	}
	return true
}

// routable reports whether there is a route to remote. It connects a UDP socket, which sends
// nothing.
func routable(remote net.Addr) bool {
	probe, err := net.Dial("udp", remote.String())
	if err == nil {
		_ = probe.Close()
	}
	return err == nil
}
