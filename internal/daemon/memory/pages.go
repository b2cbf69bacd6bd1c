package memory

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	bolt "go.etcd.io/bbolt"
)

// The layout of version 2 of bbolt's file, which is in the host's byte order.
const (
	pageHeaderSize, flagsAt, countAt, overflowAt = 16, 8, 10, 12
	branchPage, leafPage                         = 1, 2

	elementSize      = 16
	bucketFlag       = 1
	bucketHeaderSize = 16
)

var (
	native = binary.NativeEndian

	errPage = errors.New("it is malformed")
)

// checkPages refuses a tree that has a loop or points outside its pages. On such a tree bbolt,
// and its own check too, would recurse without end or follow invalid pointers, and recover
// catches neither.
func checkPages(tx *bolt.Tx, file io.ReaderAt) error {
	size := uint64(tx.DB().Info().PageSize)
	c := pageChecker{file: file, size: size, count: uint64(tx.Size()) / size, visited: make(map[uint64]bool)}
	for c.queue = []uint64{uint64(tx.Cursor().Bucket().Root())}; len(c.queue) > 0; c.queue = c.queue[1:] {
		page, err := c.read(c.queue[0])
		if err == nil {
			err = c.check(page, false)
		}
		if err != nil {
			return fmt.Errorf("page %d: %w", c.queue[0], err)
		}
	}
	return nil
}

type pageChecker struct {
	file        io.ReaderAt
	size, count uint64 // of pages
	visited     map[uint64]bool
	queue       []uint64
}

// read returns a page with those that it overflows into.
func (c *pageChecker) read(id uint64) ([]byte, error) {
	var header [pageHeaderSize]byte
	if _, err := c.file.ReadAt(header[:], int64(id*c.size)); err != nil {
		return nil, err
	}
	span := 1 + uint64(native.Uint32(header[overflowAt:]))
	for i := range span {
		if id+i >= c.count || c.visited[id+i] {
			return nil, errors.New("it is beyond the end, or in a loop")
		}
		c.visited[id+i] = true
	}
	page := make([]byte, span*c.size)
	_, err := c.file.ReadAt(page, int64(id*c.size))
	return page, err
}

// check queues the page's children. An inline page is a small bucket's only
// leaf, and lies within its parent.
func (c *pageChecker) check(page []byte, inline bool) error {
	if len(page) < pageHeaderSize {
		return errPage
	}
	flags, count := native.Uint16(page[flagsAt:]), int(native.Uint16(page[countAt:]))
	branch := flags == branchPage && count > 0 && !inline
	if !branch && flags != leafPage || pageHeaderSize+count*elementSize > len(page) {
		return errPage
	}
	for i := range count {
		element := page[pageHeaderSize+i*elementSize:] // its offsets count from here
		field := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		if branch { // offset, key size, child
			if field(0)+field(1) > uint64(len(element)) {
				return errPage
			}
			c.queue = append(c.queue, native.Uint64(element[8:]))
			continue
		}
		// flags, offset, key size, value size
		start, end, bucket := field(1)+field(2), field(1)+field(2)+field(3), field(0)&bucketFlag != 0
		if end > uint64(len(element)) || bucket && inline {
			return errPage
		}
		if bucket {
			if err := c.checkBucket(element[start:end]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *pageChecker) checkBucket(value []byte) error {
	if len(value) < bucketHeaderSize {
		return errPage
	}
	if root := native.Uint64(value); root != 0 {
		c.queue = append(c.queue, root)
		return nil
	}
	return c.check(value[bucketHeaderSize:], true)
}
