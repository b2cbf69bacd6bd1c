package cib

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func readInterfaces() ([]Interface, error) {
	// An interrupted dump is accepted: the change that interrupted it starts a new
	// epoch, in which the interfaces are read again.
	links, err := netlink.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	addresses, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	prefixes := make(map[int][]netip.Prefix)
	for _, address := range addresses {
		if address.IPNet != nil && address.Flags&unix.IFA_F_DADFAILED == 0 {
			prefixes[address.LinkIndex] = append(prefixes[address.LinkIndex], toPrefix(address.IPNet))
		}
	}
	interfaces := make([]Interface, len(links))
	for i, link := range links {
		attrs := link.Attrs()
		interfaces[i] = Interface{
			Name:      attrs.Name,
			Index:     attrs.Index,
			MTU:       attrs.MTU,
			Medium:    mediumOf(link),
			Up:        attrs.RawFlags&unix.IFF_UP != 0 && attrs.RawFlags&unix.IFF_LOWER_UP != 0,
			Addresses: prefixes[attrs.Index],
		}
	}
	return interfaces, nil
}

func mediumOf(link netlink.Link) Medium {
	attrs := link.Attrs()
	if attrs.Flags&net.FlagLoopback != 0 {
		return Loopback
	}
	switch link.Type() {
	case "tuntap", "tun", "wireguard", "ovpn", "ovpn-dco", "xfrm", "vti", "vti6", "ppp", "ipip", "sit", "ip6tnl", "gre", "ip6gre", "gretap", "ip6gretap", "vxlan", "geneve":
		return Tunnel
	case "wwan", "rmnet":
		return Cellular
	case "device":
		// Netlink reports Wi-Fi and modems as Ethernet. Only sysfs has their real type.
		uevent, _ := os.ReadFile(filepath.Join("/sys/class/net", attrs.Name, "uevent")) // absent in some containers
		if medium, ok := mediumFromUevent(string(uevent)); ok {
			return medium
		}
	}
	switch {
	case attrs.Flags&net.FlagPointToPoint != 0:
		return Tunnel
	case attrs.EncapType == "ether":
		return Wired
	default:
		return UnknownMedium
	}
}

func mediumFromUevent(uevent string) (Medium, bool) {
	switch {
	case strings.Contains(uevent, "DEVTYPE=wlan\n"):
		return WiFi, true
	case strings.Contains(uevent, "DEVTYPE=wwan\n"):
		return Cellular, true
	default:
		return UnknownMedium, false
	}
}
