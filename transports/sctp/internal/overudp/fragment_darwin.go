package overudp

import "golang.org/x/sys/unix"

func setDontFragment(fd uintptr, value int) bool {
	err4 := unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_DONTFRAG, value)
	err6 := unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, value)
	return err4 == nil || err6 == nil
}
