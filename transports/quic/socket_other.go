//go:build !linux

package quic

// withoutECN is never needed, since only Linux sets a DSCP.
func withoutECN(control []byte) []byte { return control }
