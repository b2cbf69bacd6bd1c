package policies

import (
	"fmt"
	"path/filepath"

	"github.com/neat-go/neat/internal/util/warning"
	"github.com/neat-go/neat/policy"
)

// Check returns the rules that [Store.Put] would put in force, or why the folder
// would not load with the file. It changes nothing.
func (s *Store) Check(name string, text []byte) (rules *policy.Rules, err error) {
	if err := checkFile(name, text); err != nil {
		return nil, err
	}
	e := &edit{name: name, text: append([]byte{}, text...)}
	s.mu.Lock()
	defer s.mu.Unlock()
	err = retryIfChanging(func() error {
		before, err := s.stableScan()
		if err == nil && before.absent {
			err = fmt.Errorf("the policy folder %q is missing; create it", s.dir)
		}
		if err == nil {
			rules, err = s.check(before.with(e.name, e.text), e)
		}
		return err
	})
	return rules, err
}

// WarningsAbout returns the warnings that rules have about one file of the folder.
func (s *Store) WarningsAbout(name string, rules *policy.Rules) []string {
	return warning.About(rules, filepath.Join(s.dir, name))
}
