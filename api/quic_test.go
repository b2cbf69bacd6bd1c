package api

import "testing"

// No test of this package may import transports/quic.
func TestQUICNeedsItsImport(t *testing.T) {
	const remedy = `import _ "github.com/neat-go/neat/transports/quic"`
	address := listenPlain(t, anyPort).Addr().String()
	mentions(t, dialError(t, address, WithTransports(QUIC, TCP), WithTLS(nil)), remedy)
	mentions(t, dialError(t, address, Prohibit(Reliability), WithTLS(nil)), remedy)
	_, err := Listen(t.Context(), anyPort, WithTransports(QUIC))
	mentions(t, err, remedy)
}
