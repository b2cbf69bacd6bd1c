//go:build !linux

package proxy

import (
	"net"
	"net/http"
)

func socketOwner(*net.TCPConn) (int, error) { return 0, errNotLocal }

func isDisconnected(uintptr) bool { return false }

func hasUnsent(uintptr) bool { return false }

func awaitsChallenge(*net.TCPConn, *http.Request) (awaits, known bool) { return false, false }
