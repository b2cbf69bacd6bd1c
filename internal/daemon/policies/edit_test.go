package policies

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/neat-go/neat/policy"
)

func TestPutIsFetchedAndDeleteRemovesOnlyThat(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "not", "yet")
	s, _ := open(t, dir)
	text := "\ufeff\t" + marker(2) + "\r\n\r\n"
	must(t, put(s, "a.policy", marker(1), always))
	stored, created, err := s.Put("b é.policy", []byte(text), always)
	must(t, err)
	equal(t, "created", created, true)
	equal(t, "mark", mark(s), 2)
	fetched, err := s.Get("b é.policy")
	must(t, err)
	equal(t, "text", string(fetched.Text), text)
	equal(t, "ETag", fetched.ETag, stored.ETag)
	equal(t, "same time", fetched.Modified.Equal(stored.Modified), true)

	rules := s.Rules()
	_, created, err = s.Put("b é.policy", []byte(text), always)
	must(t, err)
	equal(t, "created again", created, false)
	equal(t, "the rules after the same text", s.Rules(), rules)

	must(t, s.Delete("b é.policy", always))
	equal(t, "mark", mark(s), 1)
	is(t, "second Delete", s.Delete("b é.policy", always), ErrNotFound)
	_, err = s.Get("b é.policy")
	is(t, "Get", err, ErrNotFound)
	entries, _ := os.ReadDir(dir)
	equal(t, "files left", len(entries), 1)

	must(t, s.Delete("a.policy", always))
	must(t, put(s, "facts.cib", cibNode(3), always))
	equal(t, "mark from a CIB node", mark(s), 3)
}

func TestWrongPutChangesNothing(t *testing.T) {
	dir := folder(t)
	write(t, filepath.Join(dir, "z.policy"), `{"uid": "taken"}`)
	s, _ := open(t, dir)
	for what, text := range map[string]string{
		"broken": broken, "empty": "", "huge": marker(2) + strings.Repeat(" ", maxFileSize), "shadowed": `{"uid": "taken"}`,
	} {
		err := put(s, "a.policy", text, always)
		is(t, what, err, ErrInvalid)
		if fault, ok := errors.AsType[*policy.FileError](err); !ok || what == "broken" && fault.Line != 2 {
			t.Errorf("%s: no place in %v", what, err)
		}
	}
	_, _, err := s.Put("a.policy", nil, always)
	is(t, "nil text", err, ErrInvalid)
	equal(t, "the file", read(filepath.Join(dir, "a.policy")), marker(1))
	equal(t, "generation", s.Status().Generation, 1)
	must(t, s.Status().Err)
}

func TestScriptsAreCheckedTogether(t *testing.T) {
	const library, user = "package lib\n\nbad(x) if x == 25\n", "package neat.mail\n\ndeny contains \"no\" if data.lib.bad(input.request.port)\n"
	s, _ := open(t, folder(t))
	is(t, "a script without its library", put(s, "mail.rego", user, always), ErrInvalid)
	must(t, put(s, "lib.rego", library, always))
	must(t, put(s, "mail.rego", user, always))
	is(t, "deleting a library in use", s.Delete("lib.rego", always), ErrInvalid)
	is(t, "a test", put(s, "mail_test.rego", user, always), ErrBadName)
	must(t, s.Delete("mail.rego", always))

	must(t, s.SetBundle(&policy.Bundle{Scripts: map[string][]byte{"mail.rego": []byte(user)}}))
	is(t, "a broken bundle", s.SetBundle(&policy.Bundle{Scripts: map[string][]byte{"x.rego": []byte("?")}}), ErrInvalid)
	must(t, put(s, "a.policy", marker(2), always))
	equal(t, "the good bundle stays", slices.Contains(s.Rules().Files(), "bundle:mail.rego"), true)
	must(t, s.SetBundle(nil))
	must(t, s.Delete("lib.rego", always))
	equal(t, "scripted", s.Rules().Scripted(), false)
}

func TestPreconditions(t *testing.T) {
	dir := folder(t)
	s, _ := open(t, dir)
	stale, tag := entityTag([]byte(marker(1))), entityTag([]byte(marker(2)))
	write(t, filepath.Join(dir, "a.policy"), marker(2)) // not reloaded
	for _, test := range []struct {
		name      string
		condition Precondition
		want      error
	}{
		{"a.policy", Precondition{IfMatch: stale}, ErrPrecondition},
		{"a.policy", Precondition{IfMatch: "W/" + tag}, ErrPrecondition},
		{"a.policy", Precondition{IfMatch: `"*"`}, ErrPrecondition},
		{"a.policy", Precondition{IfMatch: " "}, ErrPrecondition},
		{"a.policy", Precondition{IfNoneMatch: "*"}, ErrPrecondition},
		{"a.policy", Precondition{IfNoneMatch: "W/" + tag}, ErrPrecondition},
		{"a.policy", Precondition{IfMatch: tag}, nil},
		{"a.policy", Precondition{IfMatch: strings.Trim(tag, `"`)}, nil},
		{"a.policy", Precondition{IfMatch: stale + " , " + tag}, nil},
		{"a.policy", Precondition{IfMatch: "*", IfNoneMatch: stale}, nil},
		{"b.policy", Precondition{IfMatch: "*"}, ErrPrecondition},
		{"b.policy", Precondition{IfNoneMatch: "*"}, nil},
	} {
		is(t, fmt.Sprint(test.name, test.condition), put(s, test.name, marker(2), test.condition), test.want)
	}
	is(t, "stale Delete", s.Delete("a.policy", Precondition{IfMatch: stale}), ErrPrecondition)
	must(t, s.Delete("a.policy", Precondition{IfMatch: tag}))
}

func TestOneOfManyEditorsWins(t *testing.T) {
	s, _ := open(t, folder(t))
	background(t, s.Run)
	var winners atomic.Int32
	var group sync.WaitGroup
	for n := 2; n < 18; n++ {
		group.Go(func() {
			if err := put(s, "a.policy", marker(n), Precondition{IfMatch: entityTag([]byte(marker(1)))}); err != nil {
				is(t, "a loser", err, ErrPrecondition)
				return
			}
			winners.Add(1)
			equal(t, "mark", mark(s), n)
		})
	}
	group.Wait()
	equal(t, "winners", winners.Load(), 1)
}

func TestBuiltinFiles(t *testing.T) {
	s, _ := open(t, t.TempDir())
	listed := func() string {
		files, err := s.List()
		must(t, err)
		var builtin []bool
		for _, f := range files {
			if f.Name == "bulk.profile" {
				builtin = append(builtin, f.Builtin)
			}
		}
		return fmt.Sprint(builtin)
	}
	original, err := s.Get("bulk.profile")
	must(t, err)
	equal(t, "listed as built-in", listed(), "[true]")
	is(t, "Delete", s.Delete("bulk.profile", always), ErrBuiltin)
	must(t, put(s, "bulk.profile", marker(1), Precondition{IfMatch: original.ETag}))
	equal(t, "listed as built-in when replaced", listed(), "[false]")
	equal(t, "mark", mark(s), 1)
	must(t, s.Delete("bulk.profile", always))
	equal(t, "listed as built-in again", listed(), "[true]")
}

func TestEditsWhileOtherFilesAreBroken(t *testing.T) {
	dir := folder(t)
	s, _ := open(t, dir)
	for _, name := range []string{"x.policy", "y.policy", "z.policy"} {
		write(t, filepath.Join(dir, name), broken)
	}
	_, err := Open(Config{Dir: dir})
	is(t, "Open", err, ErrInvalid)

	for what, err := range map[string]error{
		"Put of a good file":     put(s, "a.policy", marker(2), always),
		"Delete of a good file":  s.Delete("a.policy", always),
		"Put that fails to mend": put(s, "x.policy", "{", always),
	} {
		if !errors.Is(err, ErrInvalid) || errors.Is(err, ErrNotInForce) || !strings.Contains(err.Error(), "z.policy:2") {
			t.Errorf("%s: %v", what, err)
		}
	}
	equal(t, "the good file", read(filepath.Join(dir, "a.policy")), marker(1))
	equal(t, "the unmended file", read(filepath.Join(dir, "x.policy")), broken)

	is(t, "mending the first", put(s, "x.policy", marker(3), always), ErrNotInForce)
	is(t, "deleting the second", s.Delete("y.policy", always), ErrNotInForce)
	is(t, "Status", s.Status().Err, ErrInvalid)
	equal(t, "mark", mark(s), 1)
	must(t, s.Delete("z.policy", always))
	equal(t, "mark", mark(s), 3)
	must(t, s.Status().Err)
}

func TestFolderThatCannotBeMade(t *testing.T) {
	obstacle := filepath.Join(folder(t), "a.policy")
	s, log := open(t, filepath.Join(obstacle, "policy"))
	equal(t, "warnings", log.count("cannot create"), 1)
	files, err := s.List()
	must(t, err)
	equal(t, "files listed", len(files), len(s.Rules().Files()))
	if err := put(s, "a.policy", marker(1), always); !strings.Contains(fmt.Sprint(err), "--policy-dir") {
		t.Errorf("Put: %v", err)
	}
	must(t, os.Remove(obstacle))
	must(t, put(s, "a.policy", marker(1), always))
	equal(t, "mark", mark(s), 1)

	s, _ = open(t, "")
	if err := put(s, "a.policy", marker(1), always); !strings.Contains(fmt.Sprint(err), "--policy-dir") {
		t.Errorf("Put without a folder: %v", err)
	}
}

func TestReadOnlyFolder(t *testing.T) {
	dir := folder(t)
	must(t, os.Chmod(dir, 0o555))
	t.Cleanup(func() { must(t, os.Chmod(dir, 0o755)) })
	if os.Mkdir(filepath.Join(dir, "probe"), 0o700) == nil {
		t.Skip("permissions do not bind this user")
	}
	s, _ := open(t, dir)
	is(t, "Put", put(s, "a.policy", marker(2), always), os.ErrPermission)
	is(t, "Delete", s.Delete("a.policy", always), os.ErrPermission)
	equal(t, "mark", mark(s), 1)
}

func TestPutKeepsPermissions(t *testing.T) {
	path := filepath.Join(folder(t), "a.policy")
	must(t, os.Chmod(path, 0o600))
	before, err := os.Stat(path)
	must(t, err)
	s, _ := open(t, filepath.Dir(path))
	must(t, put(s, "a.policy", marker(2), always))
	after, err := os.Stat(path)
	must(t, err)
	equal(t, "mode", after.Mode(), before.Mode())
}
