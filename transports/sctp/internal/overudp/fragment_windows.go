package overudp

import "golang.org/x/sys/windows"

const dontFragment = 14 // both IP_DONTFRAGMENT and IPV6_DONTFRAG

func setDontFragment(fd uintptr, value int) bool {
	err4 := windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IP, dontFragment, value)
	err6 := windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IPV6, dontFragment, value)
	return err4 == nil || err6 == nil
}
