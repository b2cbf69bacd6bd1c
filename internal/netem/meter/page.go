package meter

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"sync"
	"time"
)

// pageConnections is how many a browser opens to one server for HTTP/1.1.
const pageConnections = 6

// A Page is the sizes of its objects, in waves. A browser learns of each wave
// from the one before.
type Page [][]uint32

// RandomPage returns a document, 8 scripts and styles, and 24 images. Their sizes
// are log-normal, and come to about 1 MB.
func RandomPage(seed uint64) (page Page) {
	const medianSize, spread = 20_000, 0.9
	random := rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // Runs must repeat.
	for _, objects := range []int{1, 8, 24} {
		wave := make([]uint32, objects)
		for i := range wave {
			wave[i] = 1 + uint32(medianSize*math.Exp(spread*random.NormFloat64()))
		}
		page = append(page, wave)
	}
	return page
}

// Load times a page from its first SYN to its last byte. It opens up to six new
// connections, each when an object first needs it.
func (e Ends) Load(ctx context.Context, page Page) (time.Duration, error) {
	o, err := e.startOrigin(ctx)
	if err != nil {
		return 0, fmt.Errorf("load a page: %w", err)
	}
	defer o.close()
	ctx, closeAll := context.WithCancel(ctx)
	defer closeAll()

	var conns [pageConnections]net.Conn
	var errs [pageConnections]error
	start := time.Now()
	for _, wave := range page {
		wanted := make(chan uint32, len(wave))
		for _, size := range wave {
			wanted <- size
		}
		close(wanted)
		var loading sync.WaitGroup
		for i := range min(len(wave), len(conns)) {
			loading.Go(func() { errs[i] = o.getAll(ctx, &conns[i], wanted) })
		}
		loading.Wait()
		if err := errors.Join(errs[:]...); err != nil {
			return 0, fmt.Errorf("load a page: %w", errors.Join(context.Cause(ctx), err))
		}
	}
	return time.Since(start), nil
}

// getAll fetches objects over one connection, which it opens if need be.
func (o *origin) getAll(ctx context.Context, conn *net.Conn, wanted <-chan uint32) (err error) {
	if *conn == nil {
		if *conn, err = o.connect(ctx); err != nil {
			return err
		}
	}
	for size := range wanted {
		if err := get(*conn, size); err != nil {
			return err
		}
	}
	return nil
}
