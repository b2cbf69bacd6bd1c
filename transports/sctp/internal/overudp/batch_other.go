//go:build !linux

package overudp

// batching is empty, since only Linux takes several datagrams in one call.
type batching struct{}

func (*socket) prepareBatching()                                        {}
func (*socket) readBatches(func([]byte, route, bool), func(error)) bool { return false }
func (s *socket) writeBatch(packets [][]byte, to route, _ bool) (int, error) {
	return s.writeEach(packets, to)
}
