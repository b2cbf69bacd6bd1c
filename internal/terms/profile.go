package terms

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
)

// A Profile says what kind of traffic a flow carries.
type Profile string

// The profiles. Each has a file in policy/builtin.
const (
	Default    Profile = "default"
	Scavenger  Profile = "scavenger"
	LowLatency Profile = "low-latency"
	Bulk       Profile = "bulk"
)

// ProfileNames lists the profiles. It must not be changed.
var ProfileNames = []string{string(Default), string(Scavenger), string(LowLatency), string(Bulk)}

// ParseProfile takes a name in any case, and with _ for -.
func ParseProfile(name string) (Profile, error) {
	profile := strings.ReplaceAll(strings.ToLower(name), "_", "-")
	if !slices.Contains(ProfileNames, profile) {
		return "", fmt.Errorf("unknown profile %.64q: use %s", name, ProfileChoices())
	}
	return Profile(profile), nil
}

// ProfileChoices lists the profiles for a message.
func ProfileChoices() string {
	last := len(ProfileNames) - 1
	return strings.Join(ProfileNames[:last], ", ") + " or " + ProfileNames[last]
}

// ProfileOf returns the profile that properties name, or [Default].
func ProfileOf(properties policy.Properties) Profile {
	return cmp.Or(Profile(Text(properties, keys.Profile)), Default)
}
