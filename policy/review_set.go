package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/neat-go/neat/internal/util/spell"
	"github.com/neat-go/neat/policy/internal/script"
)

// rescorePrefix starts the keys of the properties that carry scripts' scores.
const rescorePrefix Key = "rescore/"

var (
	// givenKeys say what a candidate is, as do factKeys.
	givenKeys = []Key{keyTransport, keyInterface, keyLocalIP, keyRemoteIP, keyIPVersion, keyPort, keyDomainName,
		keyRole, keyLocalEndpoint, "verification", "flow_size_bytes"}
	// A key that is nearly one of these would be a label without effect.
	meaningfulKeys = []string{"candidate", "profile", "controller", "datapath", "group", "priority", "deadline",
		"security", "dscp_value", "allow_bypass"}
)

// checkSetting says why no script may set a field, whose value may be unknown.
func checkSetting(field script.Field) error {
	_, err := newSetting(field, Origin{})
	return err
}

func newSetting(field script.Field, origin Origin) (*Property, error) {
	p := &Property{Key: Key(field.Key), Precedence: Optional, Origin: origin}
	switch value := field.Value.(type) {
	case bool:
		p.Value = Bool(value)
	case float64:
		p.Value = Number(value)
	case string:
		if value == "" {
			return nil, fmt.Errorf("%.64q cannot be set to an empty text", field.Key)
		}
		p.Value = Text(value)
	}
	if err := p.normalize(); err != nil {
		return nil, err
	}
	switch key := string(p.Key); {
	case slices.Contains(givenKeys, p.Key) || factKeys[p.Key] || strings.HasPrefix(key, string(rescorePrefix)):
		return nil, fmt.Errorf("%s describes the candidate and cannot be set; deny or rescore candidates instead", key)
	case isSocketOption(p.Key):
		if _, _, err := resolveOption(p.Key); err != nil {
			return nil, err
		}
	case key == "candidate":
		return nil, fmt.Errorf(`write %q as "candidate"`, field.Key)
	case !slices.Contains(meaningfulKeys, key):
		if near := spell.Closest(key, meaningfulKeys); near != "" {
			return nil, fmt.Errorf("unknown key %q; did you mean %q?", key, near)
		}
	}
	return p, nil
}

// impose gives c a script's setting. It fails if c requires or bans otherwise,
// or an earlier setting disagrees: going on would break one side's word.
func impose(c Properties, setting *Property, earlier []*Property) (Properties, error) {
	for _, other := range earlier {
		if other.Key == setting.Key && !other.Value.equal(setting.Value) {
			return c, conflictError{other, setting}
		}
	}
	held := c.find(setting.Key)
	if held == nil {
		return c.with(setting), nil
	}
	if held.Value.equal(setting.Value) {
		return c, nil // whoever chose it first keeps the credit
	}
	merged, err := update(held, setting)
	if err != nil || !merged.Value.equal(setting.Value) {
		return c, conflictError{held, setting}
	}
	return c.with(merged), nil
}
