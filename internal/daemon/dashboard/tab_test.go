package dashboard_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/testtool/tier"
)

// A tab shows one daemon's dashboard. Its test fails on an exception, on a
// complaint in the console, which is where violations of the content policy go,
// and on a request to another origin or with the token in its URL.
type tab struct {
	t       *testing.T
	session string
	site    *site

	mu        sync.Mutex
	problems  []string
	tolerated []string
}

func openTab(t *testing.T, s *site) *tab {
	t.Helper()
	tier.System(t)
	path, err := findChromium()
	tier.Require(t, err)
	shared.once.Do(func() { shared.browser, shared.err = startBrowser(path) })
	check(t, shared.err)
	var target struct{ TargetID, SessionID string }
	check(t, shared.browser.call("", "Target.createTarget", object{"url": "about:blank", "newWindow": true}, &target))
	check(t, shared.browser.call("", "Target.attachToTarget", object{"targetId": target.TargetID, "flatten": true}, &target))
	p := &tab{t: t, session: target.SessionID, site: s}
	origin, token := "http://"+s.HTTP+"/", s.Token()
	shared.browser.listen(p.session, func(m message) { p.notice(m, origin, token) })
	t.Cleanup(func() {
		for _, problem := range p.takeProblems() {
			t.Error(problem)
		}
		check(t, shared.browser.call("", "Target.closeTarget", object{"targetId": target.TargetID}, &object{}))
	})
	for _, domain := range []string{"Page", "Runtime", "Log", "Network"} {
		p.do(domain+".enable", nil)
	}
	p.do("Emulation.setFocusEmulationEnabled", object{"enabled": true})
	p.resize(1440, 900)
	p.do("Page.navigate", object{"url": origin})
	p.await(`document.activeElement.id === "token"`)
	return p
}

func (p *tab) notice(m message, origin, token string) {
	var event struct {
		Request struct{ URL string }
		Entry   struct{ Level string }
	}
	_ = json.Unmarshal(m.Params, &event) // what is missing counts as a problem
	switch m.Method {
	case "Page.javascriptDialogOpening":
		shared.browser.send(p.session, "Page.handleJavaScriptDialog", object{"accept": true})
		return
	case "Network.requestWillBeSent":
		if url := event.Request.URL; strings.HasPrefix(url, origin) && !strings.Contains(url, token) {
			return
		}
	case "Log.entryAdded":
		if event.Entry.Level == "verbose" {
			return
		}
	case "Runtime.exceptionThrown", "Runtime.consoleAPICalled":
	default:
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.problems = append(p.problems, fmt.Sprintf("%s: %.900s", m.Method, m.Params))
}

// tolerate names failed requests that the test brings about, which the browser logs.
func (p *tab) tolerate(texts ...string) { p.tolerated = append(p.tolerated, texts...) }

func (p *tab) takeProblems() (problems []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	problems, p.problems = p.problems, nil
	return slices.DeleteFunc(problems, func(problem string) bool {
		return slices.ContainsFunc(p.tolerated, func(text string) bool { return strings.Contains(problem, text) })
	})
}

func (p *tab) do(method string, params object) {
	p.t.Helper()
	check(p.t, shared.browser.call(p.session, method, params, &object{}))
}

// evaluate returns nil if the expression throws, or the page is being replaced.
func (p *tab) evaluate(expression string) any {
	var reply struct{ Result struct{ Value any } }
	_ = shared.browser.call(p.session, "Runtime.evaluate", object{"expression": `{const $ = (s) => document.querySelector(s), all = (s) => [...document.querySelectorAll(s)];` + expression + "}", "returnByValue": true}, &reply)
	return reply.Result.Value
}

// await waits until an expression is true. Its arguments are given as JSON.
func (p *tab) await(format string, args ...any) {
	p.t.Helper()
	quoted := make([]any, len(args))
	for i, arg := range args {
		text, err := json.Marshal(arg)
		check(p.t, err)
		quoted[i] = string(text)
	}
	expression := fmt.Sprintf(format, quoted...)
	for deadline := time.Now().Add(patience); p.evaluate("Boolean("+expression+")") != true; time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("never true: %s\nThe page says:\n%v", expression, p.evaluate("document.body.innerText"))
		}
	}
}

func (p *tab) shows(selector string, texts ...string) {
	p.t.Helper()
	for _, text := range texts {
		p.await(`$(%s).innerText.includes(%s)`, selector, text)
	}
}

// click uses the first element that matches and has the text.
func (p *tab) click(selector, text string) {
	p.t.Helper()
	p.await(`all(%s).filter((e) => e.innerText.includes(%s)).slice(0, 1).map((e) => (e.focus(), e.click())).length`, selector, text)
}

// fill types over what a field holds.
func (p *tab) fill(selector, text string) {
	p.t.Helper()
	p.await(`($(%[1]s).focus(), $(%[1]s).select(), true)`, selector)
	p.write(text)
}

func (p *tab) write(text string) {
	p.t.Helper()
	p.do("Input.insertText", object{"text": text})
}

var (
	tabKey   = object{"key": "Tab", "windowsVirtualKeyCode": 9}
	backTab  = object{"key": "Tab", "windowsVirtualKeyCode": 9, "modifiers": 8}
	enterKey = object{"key": "Enter", "windowsVirtualKeyCode": 13, "text": "\r"}
	downKey  = object{"key": "ArrowDown", "windowsVirtualKeyCode": 40}
	saveKey  = object{"key": "s", "windowsVirtualKeyCode": 83, "modifiers": 2}
)

func (p *tab) press(key object) {
	p.t.Helper()
	for _, phase := range []string{"keyDown", "keyUp"} {
		event := object{"type": phase}
		maps.Copy(event, key)
		p.do("Input.dispatchKeyEvent", event)
	}
}

// reach presses a key until the focus is on a match, where it must be visible.
func (p *tab) reach(key object, selector string) {
	p.t.Helper()
	for range 40 {
		if p.press(key); p.evaluate(fmt.Sprintf("document.activeElement.matches(%q)", selector)) == true {
			p.await(`[document.activeElement, document.activeElement.parentNode].some((e) => getComputedStyle(e).outlineStyle === "solid")`)
			return
		}
	}
	p.t.Fatalf("the keyboard does not reach %s", selector)
}

func (p *tab) resize(width, height int) {
	p.t.Helper()
	p.do("Emulation.setDeviceMetricsOverride", object{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false})
}

func (p *tab) prefer(scheme string) {
	p.t.Helper()
	p.do("Emulation.setEmulatedMedia", object{"features": []object{{"name": "prefers-color-scheme", "value": scheme}}})
}

func (p *tab) signIn() *tab {
	p.t.Helper()
	p.fill("#token", p.site.Token())
	p.press(enterKey)
	p.shows("header", "Live")
	return p
}

// reload returns when the old page is gone.
func (p *tab) reload() {
	p.t.Helper()
	p.await(`window.old = true`)
	p.do("Page.reload", nil)
	p.await(`!window.old && $("header")`)
}

// isUsable checks that all that can be operated has a name, and that a narrow window needs no sideways scrolling.
func (p *tab) isUsable() {
	p.t.Helper()
	var tree struct {
		Nodes []struct {
			Ignored    bool
			Role, Name struct{ Value string }
		}
	}
	check(p.t, shared.browser.call(p.session, "Accessibility.getFullAXTree", nil, &tree))
	for _, node := range tree.Nodes {
		if slices.Contains([]string{"button", "link", "textbox", "searchbox", "combobox", "image"}, node.Role.Value) && !node.Ignored && node.Name.Value == "" {
			p.t.Errorf("a %s has no name", node.Role.Value)
		}
	}
	p.resize(360, 700)
	p.await(`innerWidth === 360 && document.documentElement.scrollWidth <= 360`)
	p.resize(1440, 900)
}
