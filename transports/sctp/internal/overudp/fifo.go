package overudp

// A fifo is a queue that reuses its memory. The zero value is empty.
type fifo[T any] struct {
	items []T
	head  int
}

// keptItems is the largest capacity that an empty fifo keeps.
const keptItems = 512

func (f *fifo[T]) len() int { return len(f.items) - f.head }

// at returns the ith oldest item. The pointer is valid until the next push or pop.
func (f *fifo[T]) at(i int) *T { return &f.items[f.head+i] }

func (f *fifo[T]) push(item T) {
	if len(f.items) == cap(f.items) && f.head >= f.len() {
		n := copy(f.items, f.items[f.head:])
		clear(f.items[n:])
		f.items, f.head = f.items[:n], 0
	}
	f.items = append(f.items, item)
}

func (f *fifo[T]) pop() (item T) {
	item, f.items[f.head] = f.items[f.head], item
	if f.head++; f.len() == 0 {
		if f.items, f.head = f.items[:0], 0; cap(f.items) > keptItems {
			f.items = nil
		}
	}
	return item
}
