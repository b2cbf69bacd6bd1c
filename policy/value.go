package policy

import (
	"cmp"
	"math"
	"slices"
)

type kind uint8

const (
	kindAny    kind = iota
	kindNumber      // lo == hi
	kindRange       // lo < hi
	kindText
	kindSet     // no members, or two or more: sorted scalars without repeats
	kindInvalid // text says why
)

// Value is what a property holds: a number, a text, a range of numbers, a set,
// or any value at all, which is the zero Value. Values are immutable.
type Value struct {
	kind    kind
	boolean bool // only changes how a number is written
	lo, hi  float64
	text    string
	members []Value
}

// Bool returns a boolean, which compares as the number 0 or 1.
func Bool(b bool) Value {
	v := Value{kind: kindNumber, boolean: true}
	if b {
		v.lo, v.hi = 1, 1
	}
	return v
}

// Number returns a number. [NewProperties] refuses one that is not finite.
func Number(n float64) Value {
	if math.IsNaN(n) || math.IsInf(n, 0) {
		return invalid("a number must be finite")
	}
	return Value{kind: kindNumber, lo: n, hi: n}
}

// Text returns a text. It never equals a number: "80" is not 80.
func Text(s string) Value { return Value{kind: kindText, text: s} }

// Range returns the numbers from lo to hi, both included. An end may be
// infinite. [NewProperties] refuses a range whose ends are out of order.
func Range(lo, hi float64) Value {
	switch {
	case lo < hi:
		return Value{kind: kindRange, lo: lo, hi: hi}
	case lo == hi:
		return Number(lo)
	}
	return invalid("the start of a range must not be above its end")
}

// Set returns a choice among numbers, booleans, texts and the members of other
// sets; [NewProperties] refuses other members. A set of one is that member.
func Set(members ...Value) Value {
	flat := make([]Value, 0, len(members))
	for _, m := range members {
		switch m.kind {
		case kindNumber, kindText, kindSet:
			flat = append(flat, m.scalars()...)
		case kindInvalid:
			return m
		case kindAny, kindRange:
			return invalid("a set holds only numbers, booleans and texts")
		}
	}
	slices.SortStableFunc(flat, compareScalars)
	return sortedSet(slices.CompactFunc(flat, Value.equal))
}

func sortedSet(members []Value) Value {
	if len(members) == 1 {
		return members[0]
	}
	return Value{kind: kindSet, members: members}
}

func invalid(why string) Value { return Value{kind: kindInvalid, text: why} }

// Text returns the text that v holds, if it holds exactly one.
func (v Value) Text() (string, bool) {
	if v.kind != kindText {
		return "", false
	}
	return v.text, true
}

// Number returns the number that v holds, if it holds exactly one. A boolean
// gives 0 or 1.
func (v Value) Number() (float64, bool) {
	if v.kind != kindNumber {
		return 0, false
	}
	return v.lo, true
}

// Members returns the members of a set. A number or a text is its own only member,
// and other values have none.
func (v Value) Members() []Value {
	if !v.isDiscrete() {
		return nil
	}
	return slices.Clone(v.scalars())
}

// IsAny reports whether v stands for any value.
func (v Value) IsAny() bool { return v.kind == kindAny }

// Overlaps reports whether v and w have something in common.
func (v Value) Overlaps(w Value) bool { return overlaps(&v, &w) }

// overlaps takes pointers because it is the innermost loop of matching.
func overlaps(v, w *Value) bool {
	if v.kind > w.kind {
		v, w = w, v
	}
	switch {
	case w.kind == kindInvalid, w.isEmpty():
		return false
	case v.kind == kindAny:
		return true
	case w.kind <= kindRange:
		return v.lo <= w.hi && w.lo <= v.hi
	case w.kind == kindText:
		// As in the original NEAT, an empty text overlaps no text, not even itself.
		return v.kind == kindText && v.text == w.text && v.text != ""
	}
	return slices.ContainsFunc(w.members, v.contains)
}

// intersect returns what two overlapping values have in common.
func intersect(v, w Value) Value {
	if v.kind > w.kind {
		v, w = w, v
	}
	switch {
	case v.kind == kindAny:
		return w
	case w.kind == kindSet:
		return w.filter(v.contains)
	case v.kind == kindRange:
		return Range(max(v.lo, w.lo), min(v.hi, w.hi))
	case w.kind == kindNumber:
		v.boolean = v.boolean && w.boolean
	}
	return v
}

func (v Value) contains(scalar Value) bool {
	switch v.kind {
	case kindAny:
		return true
	case kindRange:
		return scalar.kind == kindNumber && v.lo <= scalar.lo && scalar.lo <= v.hi
	case kindSet:
		_, found := slices.BinarySearchFunc(v.members, scalar, compareScalars)
		return found
	default:
		return v.equal(scalar)
	}
}

// without removes the banned values from v. It leaves the any value and a partly
// banned range unchanged, as neither can have a gap. So a property keeps its bans.
func (v Value) without(banned []Value) Value {
	for _, ban := range banned {
		switch {
		case v.isDiscrete():
			v = v.filter(func(m Value) bool { return !ban.contains(m) })
		case v.kind == kindRange && ban.kind == kindRange && ban.lo <= v.lo && v.hi <= ban.hi:
			return Set()
		}
	}
	return v
}

func (v Value) filter(keep func(Value) bool) Value {
	var kept []Value
	for _, m := range v.scalars() {
		if keep(m) {
			kept = append(kept, m)
		}
	}
	return sortedSet(kept)
}

// scalars lists the members of a set. Any other value is a list of one.
func (v Value) scalars() []Value {
	if v.kind == kindSet {
		return v.members
	}
	return []Value{v}
}

func (v Value) isScalar() bool   { return v.kind == kindNumber || v.kind == kindText }
func (v Value) isDiscrete() bool { return v.isScalar() || v.kind == kindSet }
func (v Value) isEmpty() bool    { return v.kind == kindSet && len(v.members) == 0 }

func (v Value) equal(w Value) bool {
	return v.kind == w.kind && v.lo == w.lo && v.hi == w.hi && v.text == w.text &&
		slices.EqualFunc(v.members, w.members, Value.equal)
}

func compareScalars(v, w Value) int {
	return cmp.Or(cmp.Compare(v.kind, w.kind), cmp.Compare(v.lo, w.lo), cmp.Compare(v.text, w.text))
}
