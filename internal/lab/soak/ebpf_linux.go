package soak

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// ebpfObjects counts the programs, maps and links that this process holds, and
// the entries of its maps for sockets. Those of other processes are not seen.
func ebpfObjects() (held []Object, _ Tally, _ error) {
	files, err := filepath.Glob("/proc/self/fdinfo/*")
	t, seen := Tally{}, map[string]bool{}
	for _, file := range files {
		info, _ := os.ReadFile(file) // it may have been closed
		for line := range strings.Lines(string(info)) {
			var sort string
			var id ebpf.MapID
			if _, err := fmt.Sscanf(line, "%s %d", &sort, &id); err != nil || seen[line] {
				continue
			}
			seen[line] = true
			if name := map[string]string{"prog_id:": "program", "map_id:": "map", "link_id:": "link"}[sort]; name != "" {
				t[name]++
				held = append(held, Object{name, uint32(id)})
			}
			if sort == "map_id:" {
				if err := countEntries(id, t); err != nil {
					return nil, nil, fmt.Errorf("count the entries of an eBPF map: %w", err)
				}
			}
		}
	}
	return held, t, err
}

// exists reports whether the kernel may still have the object.
func (o Object) exists() bool {
	var found io.Closer
	var err error
	switch o.Sort {
	case "program":
		found, err = ebpf.NewProgramFromID(ebpf.ProgramID(o.ID))
	case "map":
		found, err = ebpf.NewMapFromID(ebpf.MapID(o.ID))
	default:
		found, err = link.NewFromID(link.ID(o.ID))
	}
	if err == nil {
		_ = found.Close() // it was only looked at
	}
	return !errors.Is(err, os.ErrNotExist)
}

func countEntries(id ebpf.MapID, t Tally) error {
	m, err := ebpf.NewMapFromID(id)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer m.Close()
	switch m.Type() {
	case ebpf.SkStorage:
		return countStorage(m, t)
	case ebpf.Hash, ebpf.LRUHash:
		// Removing a key restarts the iteration, so count each key only once.
		keys := map[string]bool{}
		for key, _ := m.NextKeyBytes(nil); key != nil; key, _ = m.NextKeyBytes(key) {
			keys[string(key)] = true
		}
		t["map entry"] += len(keys)
	default:
	}
	return nil
}

// From linux/inet_diag.h and linux/sock_diag.h.
const (
	diagRequestSize, diagReplySize = 56, 72
	requestStorages, requestMap    = 2, 1
	replyStorages                  = 20
)

// countStorage counts the entries of a socket storage map. Such a map cannot be
// iterated, so it asks the sockets of this network namespace.
func countStorage(m *ebpf.Map, t Tally) error {
	conn, err := netlink.Dial(unix.NETLINK_SOCK_DIAG, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	encoder := netlink.NewAttributeEncoder()
	encoder.Nested(requestStorages, func(e *netlink.AttributeEncoder) error { e.Uint32(requestMap, uint32(m.FD())); return nil })
	attributes, _ := encoder.Encode() // nothing in it can fail
	for _, family := range []byte{unix.AF_INET, unix.AF_INET6} {
		request := make([]byte, diagRequestSize)
		request[0], request[1] = family, unix.IPPROTO_TCP
		binary.NativeEndian.PutUint32(request[4:], math.MaxUint32) // in any state
		sockets, err := conn.Execute(netlink.Message{
			Header: netlink.Header{Type: unix.SOCK_DIAG_BY_FAMILY, Flags: netlink.Request | netlink.Dump}, Data: append(request, attributes...),
		})
		if err != nil {
			return err
		}
		for _, socket := range sockets {
			found, _ := netlink.UnmarshalAttributes(socket.Data[min(diagReplySize, len(socket.Data)):]) // the kernel wrote them
			for _, attribute := range found {
				if attribute.Type&^netlink.Nested == replyStorages && len(attribute.Data) > 0 {
					t["socket storage entry"]++
				}
			}
		}
	}
	return nil
}
