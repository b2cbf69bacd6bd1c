package selection

import (
	"fmt"
	"testing"
)

func TestOnlyTheFirstAddressesOfAnAnswerTakePart(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		for i := range 2 * maxAddresses {
			w.a.addresses = append(w.a.addresses, fmt.Sprint("192.0.2.", 1+i))
		}
		if got := w.resolve(t.Context(), new(request), "ip4", "host.test"); len(got.addresses) != 64 || got.err != nil {
			t.Errorf("got %d addresses, %v", len(got.addresses), got.err)
		}
	})
}
