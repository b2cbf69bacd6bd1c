package cib

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

func probe(feature Feature) Support {
	switch feature {
	case MPTCP:
		return probeSocket(unix.IPPROTO_MPTCP, "it needs Linux 5.16 built with CONFIG_MPTCP, and sysctl net.mptcp.enabled=1", func(fd int) error {
			const mptcpInfo = 1 // MPTCP_INFO, without which a fallback would go unnoticed
			_, err := unix.GetsockoptInt(fd, unix.SOL_MPTCP, mptcpInfo)
			return err
		})
	case Pacing:
		return probeOption(unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, 1<<20, "it needs Linux 4.13")
	case WindowClamp:
		return probeOption(unix.IPPROTO_TCP, unix.TCP_WINDOW_CLAMP, 1<<16, "it needs a Linux kernel, not an emulation of one")
	case BufferLock:
		return probeOption(unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0, "it needs Linux 5.15; until then raise sysctl net.core.rmem_max for fast, long paths")
	case BindInterface:
		return probeSocket(unix.IPPROTO_TCP, "it needs Linux 5.7, or CAP_NET_RAW", func(fd int) error {
			return unix.BindToDevice(fd, "lo")
		})
	case Timestamps:
		setting, err := os.ReadFile("/proc/sys/net/ipv4/tcp_timestamps")
		switch {
		case err != nil:
			return Support{Answer: Unknown, Remedy: err.Error()}
		case strings.TrimSpace(string(setting)) == "0":
			return Support{Answer: No, Remedy: "set sysctl net.ipv4.tcp_timestamps=1"}
		}
		return Support{Answer: Yes}
	default:
		return Support{Answer: Unknown, Remedy: fmt.Sprintf("there is no probe for %q", feature)}
	}
}

func probeOption(level, name, value int, remedy string) Support {
	return probeSocket(unix.IPPROTO_TCP, remedy, func(fd int) error { return unix.SetsockoptInt(fd, level, name, value) })
}

func probeSocket(protocol int, remedy string, try func(fd int) error) Support {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, protocol)
	if err == nil {
		err = try(fd)
		_ = unix.Close(fd)
	}
	switch {
	case err == nil:
		return Support{Answer: Yes}
	case errors.Is(err, unix.EMFILE), errors.Is(err, unix.ENFILE), errors.Is(err, unix.ENOMEM), errors.Is(err, unix.ENOBUFS):
		return Support{Answer: Unknown, Remedy: err.Error()}
	default:
		return Support{Answer: No, Remedy: remedy}
	}
}
