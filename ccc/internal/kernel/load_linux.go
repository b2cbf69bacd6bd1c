package kernel

import (
	"bytes"
	"crypto/rand"
	_ "embed"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

//go:embed bpf/neat.o
var tcpObject []byte

// NamePrefix begins the name of each process's congestion control.
const NamePrefix = "neat_"

const (
	slotsMap     = "neat_slots"
	recordsMap   = "neat_records"
	sendersMap   = "neat_senders"
	receiversMap = "neat_receivers"
	opsMap       = "neat_ops"

	probeProgram   = "neat_probe"
	eventProgram   = "neat_event"
	txStartProgram = "neat_tx_start"
)

// Programs are the loaded programs and their maps. They are safe for concurrent
// use, and last as long as the process, or a socket that uses them.
type Programs struct {
	probe *ebpf.Program
	tcp   congestionControl
	// mptcp loads the programs for MPTCP on its first call.
	mptcp func() (*congestionControl, error)
	// connecting guards the changes to the map of MPTCP connections.
	connecting sync.Mutex

	table
}

// A congestionControl is the struct_ops of one object.
type congestionControl struct {
	object []byte
	maps   map[string]*ebpf.Map // all but the struct_ops map
	// name is registered for as long as link is open. Both are unset before Linux 6.4.
	name string
	link link.Link
}

// Load returns this process's programs, which the first call loads. The error
// has the cause and the remedy, and is [os.ErrPermission] for want of privilege.
var Load = sync.OnceValues(func() (*Programs, error) {
	p, err := load(true)
	if err != nil && !errors.Is(err, os.ErrPermission) {
		p, err = load(false)
	}
	var rejected *ebpf.VerifierError
	switch {
	case err == nil:
		return p, nil
	case errors.Is(err, os.ErrPermission) && (!errors.As(err, &rejected) || len(rejected.Log) == 0):
		return nil, privilegeError{}
	default:
		return nil, fmt.Errorf("this kernel cannot load the eBPF program (%.200s); use Linux 6.1 or later, built with BTF and the BPF JIT", err.Error())
	}
})

type privilegeError struct{}

func (privilegeError) Is(target error) bool { return target == os.ErrPermission }

func (privilegeError) Error() string {
	return "loading eBPF needs CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN; run as root, or start neatd as root"
}

func load(linked bool) (_ *Programs, err error) {
	if binary.NativeEndian.Uint16([]byte{1, 0}) != 1 {
		return nil, errors.New("it is built for little-endian processors")
	}
	if err := checkPrivilege(); err != nil {
		return nil, err
	}
	p := &Programs{tcp: congestionControl{object: tcpObject}}
	loaded, err := p.tcp.load(linked, nil)
	if err != nil {
		return nil, err
	}
	defer loaded.Close()
	if err := p.open(p.tcp.maps[slotsMap], p.tcp.maps[recordsMap]); err != nil {
		p.tcp.close()
		return nil, err
	}
	p.probe, p.mptcp = loaded.DetachProgram(probeProgram), sync.OnceValues(p.loadMPTCP)
	return p, nil
}

// load loads the object, and keeps its maps. The caller closes the collection.
func (c *congestionControl) load(linked bool, shared map[string]*ebpf.Map) (*ebpf.Collection, error) {
	name := newName()
	loaded, err := loadObject(c.object, name, linked, shared)
	if err != nil {
		return nil, err
	}
	if linked {
		c.name = name
		c.link, err = link.AttachStructOps(link.StructOpsOptions{Map: loaded.Maps[opsMap]})
	} else {
		err = unregister(loaded)
	}
	if err != nil {
		loaded.Close()
		return nil, err
	}
	c.maps = make(map[string]*ebpf.Map)
	for name := range loaded.Maps {
		if name != opsMap {
			c.maps[name] = loaded.DetachMap(name)
		}
	}
	return loaded, nil
}

func (c *congestionControl) close() {
	if c.link != nil {
		_ = c.link.Close()
	}
	for _, m := range c.maps {
		_ = m.Close()
	}
}

// checkPrivilege fails early, so that an unprivileged process does not read the kernel's BTF
// in vain.
func checkPrivilege() error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return os.NewSyscallError("capget", err)
	}
	if sets[0].Effective&(1<<unix.CAP_NET_ADMIN) == 0 {
		return os.ErrPermission
	}
	// Capabilities within a user namespace do not count.
	m, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.LRUHash, KeySize: 4, ValueSize: 4, MaxEntries: 1})
	if err != nil {
		return err
	}
	return m.Close()
}

// newName returns a name for the congestion control. The name is random because names are
// host-wide, and process IDs are not.
func newName() string { return NamePrefix + strings.ToLower(rand.Text()[:10]) }

// loadObject loads the programs. Unless linked is set, that also registers the congestion
// control.
func loadObject(object []byte, name string, linked bool, shared map[string]*ebpf.Map) (*ebpf.Collection, error) {
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(object))
	if err != nil {
		return nil, err
	}
	ops := spec.Maps[opsMap]
	value, ok := ops.Contents[0].Value.([]byte)
	if !ok || uintptr(spec.Maps[slotsMap].ValueSize) != unsafe.Sizeof(slot{}) {
		return nil, errors.New("the compiled object is out of date")
	}
	copy(value, name)
	if !linked {
		ops.Flags &^= unix.BPF_F_LINK
	}
	types := btf.NewCache()
	unused, err := unusedProgram(types)
	if err != nil {
		return nil, err
	}
	delete(spec.Programs, unused)
	return ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: shared, Cache: types})
}

// unusedProgram names the program that this kernel has no use for. Linux 7.1 moved
// the start of sending from cwnd_event to a hook of its own, which earlier ones refuse.
func unusedProgram(types *btf.Cache) (string, error) {
	running, err := types.Kernel()
	if err != nil {
		return "", err
	}
	var ops *btf.Struct
	if err := running.TypeByName("tcp_congestion_ops", &ops); err != nil {
		return "", err
	}
	if slices.ContainsFunc(ops.Members, func(m btf.Member) bool { return m.Name == "cwnd_event_tx_start" }) {
		return eventProgram, nil
	}
	return txStartProgram, nil
}

func unregister(loaded *ebpf.Collection) error { return loaded.Maps[opsMap].Delete(uint32(0)) }

// attach gives a socket our congestion control. Before Linux 6.4 a registration would outlive
// the process, so on those kernels attach registers one for this socket and unregisters it at
// once. The socket goes on using it.
func (c *congestionControl) attach(fd int) error {
	if c.link != nil {
		return SetCongestion(fd, c.name)
	}
	name := newName()
	loaded, err := loadObject(c.object, name, false, c.maps)
	if err != nil {
		return err
	}
	defer loaded.Close()
	return errors.Join(SetCongestion(fd, name), unregister(loaded))
}

// SetCongestion sets a socket's congestion control.
func SetCongestion(fd int, name string) error {
	return os.NewSyscallError("setsockopt TCP_CONGESTION", unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name))
}
