package coupled

// Len returns the number of members.
func (g *Group) Len() (n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, b := range g.subgroups {
		n += len(b.members)
	}
	return n
}
