package policy

import (
	"fmt"
	"strings"

	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy/internal/jsontree"
)

// ParseRequests reads a request message of NEAT, an array of requests or just
// one, and expands its alternatives. name appears in origins and in errors,
// which are [*FileError].
func ParseRequests(name string, data []byte) ([]Properties, error) {
	d := decoder{source: name}
	requests, err := d.requests(data)
	if err != nil {
		return nil, fileError(name, err)
	}
	return requests, nil
}

func (d *decoder) requests(data []byte) ([]Properties, error) {
	message, err := parseJSON(data)
	if err != nil {
		return nil, err
	}
	var requests []Properties
	for _, request := range elements(message) {
		var groups []group
		for _, part := range elements(request) {
			more, err := d.requestGroups(part)
			if err != nil {
				return nil, err
			}
			groups = append(groups, more...)
		}
		expanded, err := expand(request, groups)
		if err != nil {
			return nil, err
		}
		if requests = append(requests, expanded...); len(requests) > maxAlternatives {
			return nil, tooManyAlternatives(request)
		}
	}
	return requests, nil
}

// requestGroups reads one part of a request. Here, unlike in a file, a list
// under a key offers alternatives.
func (d *decoder) requestGroups(n *jsontree.Node) ([]group, error) {
	if n.Kind == jsontree.Array {
		g, err := d.group(n)
		return []group{g}, err
	}
	if err := checkObject(n); err != nil {
		return nil, err
	}
	groups := make([]group, len(n.Children))
	for i, member := range n.Children {
		entries, err := d.entries(member)
		if err != nil {
			return nil, err
		}
		for _, p := range entries {
			groups[i] = append(groups[i], Properties{[]*Property{p}})
		}
	}
	return groups, nil
}

const choicePrefix Key = keys.ChoicePrefix

// ParseProperty reads KEY=VALUE from a command line. VALUE is a JSON scalar,
// set or range, or else bare text, and the property is immutable. VALUE may also
// be a whole property as in a file, such as {"value": 5, "score": 2}, which is
// optional unless it says otherwise, or a list of those, of which a dial takes the
// best. A list is kept as text, under the key "__choice/KEY". The origin is "intent".
func ParseProperty(text string) (Property, error) {
	key, value, _ := strings.Cut(text, "=")
	if value = strings.TrimSpace(value); value == "" {
		return Property{}, fmt.Errorf("property %.64q must have the form KEY=VALUE", text)
	}
	var d decoder
	p, err := d.argument(key, value)
	if err == nil && len(d.warnings) > 0 && !isSocketOption(p.Key) {
		err = d.warnings[0] // there is nowhere to show a warning
	}
	if err != nil {
		return Property{}, fmt.Errorf("property %.64q: %w", text, err)
	}
	p.Origin = Origin{Source: "intent"}
	return *p, nil
}

func (d *decoder) argument(key, value string) (*Property, error) {
	p := &Property{Key: Key(key), Value: Text(value), Precedence: Immutable}
	n, err := parseJSON([]byte(value))
	switch {
	case err != nil && strings.ContainsAny(value[:1], `{["`):
		return nil, err // taking [TCP,UDP] as one text would hide the missing quotes
	case err != nil:
	case n.Kind == jsontree.Object && !isRange(n):
		return d.property(key, n)
	case n.Kind == jsontree.Array && len(n.Children) > 0 && n.Children[0].Kind == jsontree.Object:
		n.Name = key
		if _, err := d.entries(n); err != nil {
			return nil, err
		}
		p.Key = choicePrefix + Key(strings.TrimSpace(key))
	default:
		if p.Value, err = d.value(n); err != nil {
			return nil, err
		}
	}
	return p, p.normalize()
}
