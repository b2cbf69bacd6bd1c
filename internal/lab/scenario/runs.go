package scenario

import (
	"cmp"
	"math"
	"slices"
)

// maxRuns is far more than a median needs.
const maxRuns = 100

// addRuns merges the figures of several runs. Figures of different runs match if they
// have the same setting and name, and the same position among the figures that share
// those.
func (r *Result) addRuns(runs [][]Figure) {
	type key struct {
		setting, name string
		index         int
	}
	var order []key
	samples := map[key][]Figure{}
	for _, figures := range runs {
		seen := map[key]bool{}
		for _, f := range figures {
			k := key{f.Setting, f.Name, 0}
			for seen[k] {
				k.index++
			}
			if seen[k] = true; samples[k] == nil {
				order = append(order, k)
			}
			samples[k] = append(samples[k], f)
		}
	}
	for _, k := range order {
		r.Figures = append(r.Figures, summary(samples[k]))
	}
}

// summary returns the figure of the median run, with the values of all. Of two
// middle runs it takes the worse.
func summary(runs []Figure) Figure {
	if len(runs) == 1 {
		return runs[0]
	}
	byBadness := func(a, b Figure) int { return cmp.Compare(a.badness(), b.badness()) }
	sorted := slices.SortedStableFunc(slices.Values(runs), func(a, b Figure) int { return a.Value.compare(b.Value) })
	f := slices.MaxFunc(sorted[(len(runs)-1)/2:len(runs)/2+1], byBadness)
	for _, run := range runs {
		f.Runs, f.Doubtful = append(f.Runs, run.Value), f.Doubtful || run.Doubtful
		if f.EveryRun && run.Verdict == Missed {
			f.Verdict = Missed
		}
	}
	if f.Target != nil {
		f.Worst = new(slices.MaxFunc(runs, byBadness).Value)
	}
	return f
}

// badness is by how much a figure is beyond its target, and negative within it.
func (f Figure) badness() float64 {
	if f.Value.Over {
		return math.Inf(1)
	}
	worst := math.Inf(-1)
	for _, t := range []*Target{f.Target, f.Ceiling} {
		switch {
		case t == nil:
		case t.Relation == AtLeast:
			worst = max(worst, t.Limit-f.Value.Number)
		default:
			worst = max(worst, f.Value.Number-t.Limit)
		}
	}
	return worst
}

// compare puts a lower bound after any number that is known.
func (q Quantity) compare(other Quantity) int {
	switch {
	case q.Over == other.Over:
		return cmp.Compare(q.Number, other.Number)
	case q.Over:
		return 1
	default:
		return -1
	}
}

// eachRun returns the figures with one for each run, in place of their summaries.
func eachRun(figures []Figure) (all []Figure) {
	for _, f := range figures {
		if f.Runs == nil {
			all = append(all, f)
		}
		for _, value := range f.Runs {
			all = append(all, Figure{Setting: f.Setting, Name: f.Name, Value: value})
		}
	}
	return all
}
