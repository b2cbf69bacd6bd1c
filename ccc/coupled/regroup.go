package coupled

import (
	"fmt"
	"slices"
	"time"
)

// Members are compared once in a period.
const (
	periodRounds = 3
	leastPeriod  = 250 * time.Millisecond
)

// regroup ends a period if it is due, and moves a member or a bundle that is out of place.
func (g *Group) regroup(now time.Duration) {
	if now < g.periodEnds {
		return
	}
	g.periodEnds = now + leastPeriod
	for _, b := range g.bundles {
		g.periodEnds = max(g.periodEnds, now+b.rounds(periodRounds))
		for _, m := range b.members {
			if m != b.coordinator {
				m.delay.compare(m, b.coordinator)
			}
		}
		if b.left != nil {
			b.likeLeft.compare(b.coordinator, b.left.coordinator)
		}
	}
	for _, b := range slices.Clone(g.bundles) {
		for _, m := range b.members {
			m.lowest = 0
		}
		if b.left != nil && b.likeLeft.forgiven() && len(b.left.members) > 0 {
			g.recouple(b)
		} else if len(b.members) > 1 {
			g.sift(b, now)
		}
	}
}

// sift uncouples a member that does not share the bundle's bottleneck.
func (g *Group) sift(b *bundle, now time.Duration) {
	var odd *Member
	doubtful := 0
	for _, m := range b.members {
		if m.loss.lossy {
			g.uncouple(m, now, "it loses packets that the others do not")
			m.bundle.left = nil // a like delay would not clear it
			return
		}
		if unlike := m.delay.recentlyUnlike(); m != b.coordinator && unlike >= unlikeNeeded/2 {
			if doubtful++; unlike >= unlikeNeeded {
				odd = m
			}
		}
	}
	if odd == nil {
		return
	}
	own, theirs := odd.delay.own, odd.delay.theirs
	if 2*doubtful > len(b.members) && b.coordinator != nil { // it is the reference that differs
		odd, own, theirs = b.coordinator, theirs, own
		for _, m := range b.members {
			m.delay = delayLikeness{route: m.delay.route}
		}
	}
	g.uncouple(odd, now, fmt.Sprintf("its delay does not follow the others': its RTT was %v when theirs was %v", own.Round(time.Millisecond), theirs.Round(time.Millisecond)))
}

func (g *Group) uncouple(m *Member, now time.Duration, why string) {
	from := m.bundle
	m.startOver(why)
	if g.place(m, now, from); len(m.bundle.members) == 1 {
		m.bundle.left = from
	}
	g.release(m, from)
}

// recouple moves the members of a bundle back to the one that they left.
func (g *Group) recouple(b *bundle) {
	for _, m := range slices.Clone(b.members) {
		m.startOver(b.left.members[0].apart)
		m.bundle = b.left
		b.left.add(m)
		g.release(m, b)
	}
}
