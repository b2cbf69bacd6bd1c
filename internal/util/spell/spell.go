// Package spell finds the word that a misspelling was meant to be.
package spell

// Closest returns the known word of which word is most likely a misspelling, or "".
func Closest(word string, known []string) string {
	best, bestDistance := "", 3
	for _, k := range known {
		if len(word) > len(k)+2 {
			continue
		}
		// Two edits turn a short word into almost any other.
		if d := editDistance(word, k); d < bestDistance && (d < 2 || len(k) > 4) {
			best, bestDistance = k, d
		}
	}
	return best
}

// editDistance counts insertions, deletions, changes and swaps of neighbours.
func editDistance(a, b string) int {
	before, previous, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		before, previous, row = previous, row, before
		row[0] = i
		for j := 1; j <= len(b); j++ {
			change := previous[j-1]
			if a[i-1] != b[j-1] {
				change++
			}
			row[j] = min(change, previous[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], before[j-2]+1)
			}
		}
	}
	return row[len(b)]
}
