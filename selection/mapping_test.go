package selection

import (
	"testing"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/transports"
)

func TestTCPTakesOverFromAPeerThatNoLongerMaps(t *testing.T) {
	const sctp, tcp = "SCTP/UDP " + v4a, "TCP " + v4a
	files := map[string]string{"map.policy": `{"properties": {"map_streams": {"value": "known"}}}`}
	for name, c := range map[string]struct {
		reply      reply
		race       string
		stillKnown bool
	}{
		"silent":  {reply{after: never}, sctp + " @0s abandoned, " + tcp + " @40ms won", true},
		"refused": {reply{after: 10 * ms, err: errRefused}, sctp + " @0s failed, " + tcp + " @10ms won", false},
		"plain":   {reply{after: 20 * ms}, sctp + " @0s failed, " + tcp + " @20ms won", false},
	} {
		t.Run(name, func(t *testing.T) {
			withSCTP(t, files, func(t *testing.T, w *world) {
				w.replies[sctp], w.replies[tcp] = c.reply, reply{after: 10 * ms}
				w.expect(Intent{}, tcp+" @0s won")
				w.observe(advice.Observation{Path: w.path(transports.SCTPOverUDP, v4a).Key, Outcome: cib.Succeeded, Measurement: cib.Measurement{Mapped: true}}, time.Now())
				time.Sleep(planLifetime)
				w.expect(Intent{}, c.race)
				w.associations.Clear() // a plain association takes no second flow
				w.expect(Intent{}, tcp+" @0s won")
				if known := w.path(transports.SCTPOverUDP, v4a).Mapped; known != c.stillKnown {
					t.Errorf("the CIB has mapped = %t", known)
				}
			})
		})
	}
}
