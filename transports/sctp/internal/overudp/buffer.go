package overudp

import "sync"

// Bulk data comes in chunks that fill a packet of one of two sizes. Reusing their memory
// spares the garbage collector.
var (
	smallBuffers = sync.Pool{New: func() any { return new([ethernetMTU]byte) }}
	largeBuffers = sync.Pool{New: func() any { return new([maxProbe]byte) }}
)

// clone returns a copy of data, which may be given to recycle.
func clone(data []byte) []byte {
	var b []byte
	switch n := len(data); {
	case ethernetMTU*3/4 < n && n <= ethernetMTU:
		b = smallBuffers.Get().(*[ethernetMTU]byte)[:0]
	case maxProbe*3/4 < n && n <= maxProbe:
		b = largeBuffers.Get().(*[maxProbe]byte)[:0]
	}
	return append(b, data...)
}

// recycle takes back a result of clone, to which nothing may refer any more.
func recycle(b []byte) {
	switch cap(b) {
	case ethernetMTU:
		smallBuffers.Put((*[ethernetMTU]byte)(b[:ethernetMTU]))
	case maxProbe:
		largeBuffers.Put((*[maxProbe]byte)(b[:maxProbe]))
	}
}
