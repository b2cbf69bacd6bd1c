package policy

import (
	"math"
	"testing"
)

func TestParseProperty(t *testing.T) {
	for text, want := range map[string]string{
		"MTU=1500":                       "mtu 1500 immutable",
		"a=b=c":                          "a b=c immutable",
		`a="80"`:                         `a "80" immutable`,
		"a=10.0.0.1":                     "a 10.0.0.1 immutable",
		"a=two words":                    `a "two words" immutable`,
		"a=\x1b[2J":                      `a "\x1b[2J" immutable`,
		"a=null":                         "a any immutable",
		"a=[2, true, 2]":                 "a {true, 2} immutable",
		`a={"start": 0, "end": "Inf"}`:   "a 0..inf immutable",
		`a={"value": 5}`:                 "a 5 optional",
		`a={"value": 5, "precedence":0}`: "a 5 default",
		"transport=sctp/udp":             "transport SCTP/UDP immutable",
	} {
		p, err := ParseProperty(text)
		if got := string(p.Key) + " " + p.Value.String() + " " + p.Precedence.String(); err != nil || got != want {
			t.Errorf("%q: got %s, %v, want %s", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"a":               "KEY=VALUE",
		"a=":              "KEY=VALUE",
		"=1":              "the key",
		"a=[TCP,UDP]":     "double quotes",
		`a={"valeu": 1}`:  "did you mean",
		`a={"colour": 1}`: "unknown field",
	} {
		_, err := ParseProperty(text)
		wantError(t, err, want)
	}
}

func TestNewPropertiesRefuses(t *testing.T) {
	for want, list := range map[string][]Property{
		"finite":     {{Key: "a", Value: Number(math.NaN())}},
		"above":      {{Key: "a", Value: Range(2, 1)}},
		"holds only": {{Key: "a", Value: Set(Range(1, 2))}},
		"precedence": {{Key: "a", Precedence: 3}},
		"conflicts":  {{Key: "a", Value: Number(1), Precedence: Immutable}, {Key: "A", Value: Number(2), Precedence: Immutable}},
	} {
		_, err := NewProperties(list...)
		wantError(t, err, want)
	}
}

func TestPropertiesAreImmutable(t *testing.T) {
	list := []Property{{Key: "A", Banned: []Value{Number(1)}}}
	ps, err := NewProperties(list...)
	check(t, err)
	list[0].Banned[0] = Number(2)
	first, _ := ps.Get("a")
	first.Banned[0] = Number(3)
	if again, _ := ps.Get("a"); !again.Banned[0].equal(Number(1)) || list[0].Key != "A" {
		t.Errorf("got %v from %v", again, list)
	}
}

func TestOriginIsThePropertyThatDecided(t *testing.T) {
	for _, c := range []struct{ existing, incoming, want string }{
		{"k~1", "k~2", "incoming"},
		{"k=1", "k~2", "existing"},
		{"k~1", "k=1", "incoming"},
		{"k=null", "k~1", "incoming"},
		{"k~1", "k=[1,2]", "existing"},
		{"k~1", `k={"value":2,"precedence":0}`, "existing"},
	} {
		a, b := props(t, c.existing), props(t, c.incoming)
		a.list[0].Origin.Source, b.list[0].Origin.Source = "existing", "incoming"
		merged, err := merge(a, b)
		check(t, err)
		if got := merged.list[0].Origin.Source; got != c.want {
			t.Errorf("%s + %s: decided by %s, want %s", c.existing, c.incoming, got, c.want)
		}
	}
}
