package compat_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func decode[T any](t testing.TB, text []byte) (value T) {
	t.Helper()
	if err := json.Unmarshal(text, &value); err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return value
}

// sameValue accepts only an equal value.
func sameValue(a, b any) bool { return a == b }

// sameType accepts any value in place of another of its JSON type.
func sameType(a, b any) bool { return reflect.TypeOf(a) == reflect.TypeOf(b) }

// lostFields lists what the decoded JSON value released has and current lacks. New fields
// are allowed. Each element of a released array must be matched by some element of the
// current array. Two strings, numbers or booleans match if same says so.
func lostFields(path string, released, current any, same func(a, b any) bool) (lost []string) {
	switch released := released.(type) {
	case map[string]any:
		if current, ok := current.(map[string]any); ok {
			for _, key := range slices.Sorted(maps.Keys(released)) {
				lost = append(lost, lostFields(path+"."+key, released[key], current[key], same)...)
			}
			return lost
		}
	case []any:
		if current, ok := current.([]any); ok {
			for i, element := range released {
				if !slices.ContainsFunc(current, func(c any) bool { return lostFields("", element, c, same) == nil }) {
					lost = append(lost, fmt.Sprintf("%s[%d] was %v, and nothing in %v matches it", path, i, element, current))
				}
			}
			return lost
		}
	default:
		if same(released, current) {
			return nil
		}
	}
	return []string{fmt.Sprintf("%s was %v, and is now %v", path, released, current)}
}

func TestLostFields(t *testing.T) {
	const released = `{"a": 1, "b": [{"c": "x"}]}`
	for current, want := range map[string]int{
		`{"a": 2, "b": [{}, {"c": "y", "d": 1}], "e": 1}`: 0,
		`{"b": [{"c": "x"}]}`:                             1,
		`{"a": "1", "b": [{"c": "x"}]}`:                   1,
		`{"a": 1, "b": [{"d": "x"}]}`:                     1,
		`{"a": 1, "b": {"c": "x"}}`:                       1,
		`{}`:                                              2,
	} {
		if lost := lostFields("", decode[any](t, []byte(released)), decode[any](t, []byte(current)), sameType); len(lost) != want {
			t.Errorf("%s: got %q, want %d lost", current, lost, want)
		}
	}
}
