package proxy

import (
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/neat-go/neat/internal/util/hostname"
)

// maxHost is the longest name that DNS, and SOCKS, can carry.
const maxHost = 255

// joinTarget checks a client's host and port, and returns them as "host:port". It refuses an
// empty host, which would mean this machine, and a service name, which would need a lookup.
func joinTarget(host, port string) (string, error) {
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return "", refusef(malformed, "the port %.20q is no number from 1 to 65535", port)
	}
	if host = hostname.ASCII(host); !validHost(host) {
		return "", refusef(malformed, "the host %.80q is neither an IP address nor a name of up to %d bytes", host, maxHost)
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}

func validHost(host string) bool {
	if host == "" || len(host) > maxHost {
		return false
	}
	name := host
	if ip, err := netip.ParseAddr(host); err == nil {
		name = ip.Zone()
	}
	return !strings.ContainsFunc(name, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`:/\[]@%`, r)
	})
}
