package kernel

import (
	_ "embed"
	"errors"
	"fmt"
	"net/netip"
	"os"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

//go:embed bpf/mptcp.o
var mptcpObject []byte

const (
	connectionsMap = "neat_connections"
	subflowsMap    = "neat_subflows"
)

func (p *Programs) loadMPTCP() (*congestionControl, error) {
	c := &congestionControl{object: mptcpObject}
	loaded, err := c.load(p.tcp.link != nil, map[string]*ebpf.Map{slotsMap: p.tcp.maps[slotsMap], recordsMap: p.tcp.maps[recordsMap]})
	if err != nil {
		return nil, fmt.Errorf("this kernel cannot load the eBPF program for MPTCP (%.200s); use one that has MPTCP, and is not in lockdown", err.Error())
	}
	loaded.Close()
	return c, nil
}

// CheckSubflows returns nil if all subflows of a connection can be controlled, also those that
// join later. They look the congestion control up by name, so it must stay registered.
func (p *Programs) CheckSubflows() error {
	if p.tcp.link == nil {
		return errors.New("before Linux 6.4 a new subflow cannot take a congestion control from eBPF; use a later kernel")
	}
	_, err := p.mptcp()
	return err
}

// A Connection is Go's end of an MPTCP socket. Its Tap gets a [NewSubflow] record for each
// subflow, which is repeated until [Connection.Accept]. The Tap's window, if one is set, is the
// receive window, and it then also gets a record for arriving data. It is released when the
// socket can get no more subflows, or has been given another congestion control.
type Connection struct {
	*Tap
	programs *Programs
	subflows *ebpf.Map
}

// Connect puts all present and future subflows of an MPTCP socket under our congestion control.
// Wake is as for [Programs.Send].
func (p *Programs) Connect(fd int, wake func()) (*Connection, error) {
	mptcp, err := p.mptcp()
	if err != nil {
		return nil, err
	}
	cookie, err := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_COOKIE)
	if err != nil {
		return nil, os.NewSyscallError("getsockopt SO_COOKIE", err)
	}
	if err := detach(fd); err != nil {
		return nil, err
	}
	tap, err := p.add(wake)
	if err != nil {
		return nil, err
	}
	connections := mptcp.maps[connectionsMap]
	tap.deleteEntry = func() {
		p.connecting.Lock()
		defer p.connecting.Unlock()
		// The socket may already be under new control.
		if id := (slotID{}); connections.Lookup(cookie, &id) == nil && id == tap.id {
			_ = connections.Delete(cookie)
		}
	}
	p.connecting.Lock()
	err = connections.Update(cookie, tap.id, ebpf.UpdateAny)
	p.connecting.Unlock()
	if err == nil {
		err = mptcp.attach(fd)
	}
	if err != nil {
		tap.Close()
		return nil, err
	}
	return &Connection{tap, p, mptcp.maps[subflowsMap]}, nil
}

// sendAfterFallback is [Programs.Send] for an MPTCP socket, whose only subflow is then the connection.
func (p *Programs) sendAfterFallback(fd int, window int64, atMostReno bool, wake func()) (*Tap, error) {
	c, err := p.Connect(fd, wake)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	announced := c.Take()
	if len(announced) == 0 {
		return nil, errors.New("the connection has ended, or the ebpf datapath is overloaded")
	}
	tap, _, err := c.Accept(SubflowID(announced[0].Marks), 0, atMostReno)
	if err == nil {
		tap.SetWindow(window, 0)
	}
	return tap, err
}

// A SubflowID names a subflow while it has our congestion control.
type SubflowID uint32

// description is the structure of bpf/mptcp.c.
type description struct {
	ID                            slotID
	Delivered, Received           uint64
	Segment, MinRTT, Marks, TSval uint32
	Local, Remote                 [16]byte
	LocalPort, RemotePort         uint16
	_                             uint32
}

// A Subflow is as it was when it got our congestion control. The numbers are as in a [Record].
type Subflow struct {
	Local, Remote          netip.AddrPort
	Delivered, Received    uint64
	Segment, MinRTT, Marks uint32
	Timestamps             bool
}

// Accept gives an announced subflow a Tap, which is like one from [Programs.Send] and starts with
// a window of so many segments. See [IsGone] for its error.
func (c *Connection) Accept(id SubflowID, segments int64, atMostReno bool) (*Tap, Subflow, error) {
	var d description
	if err := c.subflows.Lookup(id, &d); err != nil {
		return nil, Subflow{}, err
	}
	tap, err := c.programs.addSender(segments*int64(d.Segment), atMostReno, c.wake)
	if err != nil {
		return nil, Subflow{}, err
	}
	d.ID = tap.id
	if err := c.subflows.Update(id, d, ebpf.UpdateExist); err != nil {
		tap.Close()
		return nil, Subflow{}, err
	}
	return tap, Subflow{
		Local:     netip.AddrPortFrom(netip.AddrFrom16(d.Local).Unmap(), d.LocalPort),
		Remote:    netip.AddrPortFrom(netip.AddrFrom16(d.Remote).Unmap(), d.RemotePort),
		Delivered: d.Delivered, Received: d.Received, Segment: d.Segment, MinRTT: d.MinRTT, Marks: d.Marks, Timestamps: d.TSval != 0,
	}, nil
}

// IsGone reports whether an error of [Connection.Accept] only says that the subflow has ended.
func IsGone(err error) bool { return errors.Is(err, ebpf.ErrKeyNotExist) }

// Suspend keeps Linux from giving the subflow of a Tap more data, or lets it again. A suspended
// subflow gets a [KeepAlive] record each second, and takes as long to resume.
func (t *Tap) Suspend(on bool) {
	if on {
		t.slot.suspended.Store(1)
	} else {
		t.slot.suspended.Store(0)
	}
}
