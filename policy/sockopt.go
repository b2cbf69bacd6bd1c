package policy

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/neat-go/neat/internal/util/spell"
)

// SocketOption is a property so/LEVEL/NAME, resolved for this system.
type SocketOption struct {
	Key         Key
	Level, Name int
	Value       Value // a number, a boolean or a text
	Required    bool  // the property is immutable
}

// optionID holds the arguments of setsockopt that name an option.
type optionID struct{ level, name int }

// mptcpSwitch ends the key that turned on MPTCP in the out-of-tree kernel for
// which NEAT was written. Today the choice of transport does that.
const mptcpSwitch = "/so_mptcp_enabled"

func isSocketOption(key Key) bool { return strings.HasPrefix(string(key), "so/") }
func isMPTCPSwitch(key Key) bool  { return strings.HasSuffix(string(key), mptcpSwitch) }

// resolveOption returns the option as the key writes it, and with the level to which
// its name belongs. The two differ if the key gives a name with the wrong level.
func resolveOption(key Key) (written, meant optionID, err error) {
	levelText, nameText, _ := strings.Cut(strings.TrimPrefix(string(key), "so/"), "/")
	level, ok := socketLevels[levelText]
	if !ok {
		if level, ok = parseOptionNumber(levelText); !ok {
			return written, meant, unknownOptionError{key, "level", levelText}
		}
	}
	if id, ok := socketOptions[nameText]; ok {
		return optionID{level, id.name}, id, nil
	}
	if name, ok := parseOptionNumber(nameText); ok {
		return optionID{level, name}, optionID{level, name}, nil
	}
	return written, meant, unknownOptionError{key, "name", nameText}
}

func parseOptionNumber(text string) (int, bool) {
	n, err := strconv.ParseUint(text, 10, 31)
	return int(n), err == nil
}

// An unknownOptionError is a level or a name that this system lacks. The search for
// a similar name is slow, so it waits until the message is needed.
type unknownOptionError struct {
	key        Key
	part, text string
}

func (e unknownOptionError) Error() string {
	known := slices.Sorted(maps.Keys(socketOptions))
	if e.part == "level" {
		known = slices.Sorted(maps.Keys(socketLevels))
	}
	remedy := "write it as so/LEVEL/NAME, with numbers if need be"
	if near := spell.Closest(e.text, known); near != "" {
		remedy = "did you mean " + strings.ToUpper(near) + "?"
	}
	return fmt.Sprintf("%s: this system has no socket option %s %q; %s", e.key, e.part, strings.ToUpper(e.text), remedy)
}

func (id optionID) key() Key {
	return Key("so/" + strconv.Itoa(id.level) + "/" + strconv.Itoa(id.name))
}

// numberSocketOptions rewrites the keys of options as NEAT's reply has them.
func numberSocketOptions(c Properties) (Properties, error) {
	if !slices.ContainsFunc(c.list, func(p *Property) bool { return isSocketOption(p.Key) }) {
		return c, nil
	}
	list := make([]*Property, 0, len(c.list))
	for _, p := range c.list {
		if !isSocketOption(p.Key) {
			list = append(list, p)
			continue
		}
		switch id, _, err := resolveOption(p.Key); {
		case err == nil:
			numbered := *p
			numbered.Key = id.key()
			list = append(list, &numbered)
		case p.Precedence == Immutable && !isMPTCPSwitch(p.Key):
			return Properties{}, fmt.Errorf("%s: %w", p.Origin, err)
		}
	}
	return fold(list)
}

// socketOptions resolves the options of c. It drops c, and reports false, if a
// required one cannot be set.
func (d *decision) socketOptions(c Properties) ([]SocketOption, bool) {
	var ids []optionID
	var chosen []*Property
	for _, p := range c.list {
		if !isSocketOption(p.Key) || p.Value.IsAny() {
			continue
		}
		id, needed, err := optionFor(p, c.text(keyTransport))
		if err != nil && p.Precedence == Immutable {
			d.drop(c, p.Origin, err)
			return nil, false
		}
		if !needed {
			continue
		}
		// One option can be spelt in several ways.
		if i := slices.Index(ids, id); i < 0 {
			ids, chosen = append(ids, id), append(chosen, p)
		} else if chosen[i], err = update(chosen[i], p); err != nil {
			d.drop(c, p.Origin, err)
			return nil, false
		}
	}
	var options []SocketOption
	for i, p := range chosen {
		options = append(options, SocketOption{p.Key, ids[i].level, ids[i].name, p.Value, p.Precedence == Immutable})
	}
	return options, true
}

func optionFor(p *Property, transport string) (id optionID, needed bool, err error) {
	if isMPTCPSwitch(p.Key) {
		if !p.Value.Overlaps(Bool(transport == "MPTCP")) {
			err = fmt.Errorf("%s: %s does not hold for %s; set the transport instead", p.Key, describe(p), printable(transport))
		}
		return id, false, err
	}
	if !p.Value.isScalar() {
		return id, false, fmt.Errorf("%s: a socket option needs one value, not %s", p.Key, describe(p))
	}
	_, id, err = resolveOption(p.Key)
	return id, err == nil, err
}

// checkSocketOption returns a warning for an option that is unknown or has the wrong level.
func checkSocketOption(p *Property) error {
	if !isSocketOption(p.Key) || isMPTCPSwitch(p.Key) {
		return nil
	}
	written, meant, err := resolveOption(p.Key)
	switch {
	case err != nil && p.Precedence == Immutable:
		return fmt.Errorf("%w (it is immutable, so no candidate that gets it can be used)", err)
	case err != nil:
		return fmt.Errorf("%w (it is ignored)", err)
	case written != meant:
		return fmt.Errorf("%s: the option belongs to another level; connections set it as %s", p.Key, meant.key())
	}
	return nil
}
