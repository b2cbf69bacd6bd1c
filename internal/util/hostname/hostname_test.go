package hostname

import "testing"

func TestSpellingsOfOneName(t *testing.T) {
	for want, spellings := range map[string][]string{
		"xn--mller-kva.test":   {"müller.test", "MÜLLER.Test.", "mu\u0308ller.test", "müller。test", "XN--MLLER-KVA.test."},
		"*.xn--mller-kva.test": {"*.müller.test"},
		"xn--strae-oqa.test":   {"straße.test"},
		"_a--b.xn--tda.test":   {"_a--b.ü.test"},
	} {
		for _, spelling := range spellings {
			if got := Canonical(spelling); got != want {
				t.Errorf("%q gives %q, want %q", spelling, got, want)
			}
		}
	}
}
