package main

import "testing"

const wanted = "/etc/systemd/system/multi-user.target.wants/neatd.service"

// mockSystemd notes what it is asked to change. Starting fails while /run/broken exists.
const mockSystemd = `mkdir -p /run/systemd/system /usr/local/sbin
cat >/usr/local/sbin/systemctl <<'END'
#!/bin/sh
for word; do
	case $word in
	is-enabled) if [ -L ` + wanted + ` ]; then echo enabled; else echo disabled; exit 1; fi ;;
	is-active) exit 3 ;;
	start | restart) echo $word >>/run/calls; [ ! -e /run/broken ] || exit 1 ;;
	stop | daemon-reload) echo $word >>/run/calls ;;
	esac
done
END
chmod +x /usr/local/sbin/systemctl`

func TestLifeOfThePackage(t *testing.T) {
	parallelSystemTest(t)
	first, second := saved(t, "1.deb", mockRelease(t, "v1.0.0-rc.1").writeDeb), saved(t, "2.deb", mockRelease(t, "v1.0.0").writeDeb)
	for name, systemd := range map[string]bool{"with systemd": true, "without": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			host := newHost(t)
			if systemd {
				host.run(mockSystemd)
			}
			step := func(script, wantCalls string) string {
				t.Helper()
				out := host.run(": >/run/calls\n"+script, first, second)
				if calls := host.run("uniq /run/calls | xargs"); systemd && calls != wantCalls {
					t.Errorf("%s\nasked systemd for %q, want %q", script, calls, wantCalls)
				}
				return out
			}
			step(`dpkg -i "$1"
				test "$(neat)" = v1.0.0-rc.1
				test -z "$(dpkg --verify neat-go)"
				grep -qx ExecStart=/usr/bin/neatd `+wanted+`
				test -f /usr/share/doc/neat-go/examples/policy/metered.rego
				test -d /etc/neat/policy -a -z "$(ls /etc/neat/policy)"
				echo mine >/etc/neat/policy/own.policy
				mkdir /var/lib/neat && touch /var/lib/neat/token`, "daemon-reload start")
			out := step(`touch /run/broken
				dpkg -i --refuse-downgrade "$2"
				test "$(neat)" = v1.0.0
				rm /run/broken`, "daemon-reload restart")
			if systemd {
				contains(t, out, "neatd did not start")
			}
			step(`dpkg --remove neat-go
				test ! -e /usr/bin/neat -a ! -e /usr/share/doc/neat-go -a -f /var/lib/neat/token`, "stop daemon-reload")
			step(`dpkg -i "$2"; test -f `+wanted, "daemon-reload restart")
			// A service that was disabled stays so.
			step(`rm `+wanted+`; dpkg -i "$2"; test ! -L `+wanted, "daemon-reload")
			step(`dpkg --purge neat-go
				test ! -e /var/lib/neat -a "$(cat /etc/neat/policy/own.policy)" = mine`, "stop daemon-reload")
			step(`mv /etc/neat/policy /etc/rules && ln -s /etc/rules /etc/neat/policy
				dpkg -i "$2" && test -f `+wanted+`
				dpkg --purge neat-go
				test ! -L `+wanted+` -a "$(cat /etc/neat/policy/own.policy)" = mine`, "daemon-reload start stop daemon-reload")
			step(`rm /etc/neat/policy
				dpkg -i "$2"
				dpkg --purge neat-go
				test ! -e /etc/neat`, "daemon-reload start stop daemon-reload")
		})
	}
}

func TestInstallingIntoAnotherRoot(t *testing.T) {
	parallelSystemTest(t)
	host := newHost(t)
	host.run(mockSystemd)
	host.run(`mkdir -p root/var/lib/{dpkg,neat} /var/lib/neat && touch root/var/lib/dpkg/status
		dpkg --root="$PWD/root" --force-script-chrootless -i "$1"
		test -x root/usr/bin/neat -a -d root/etc/neat/policy -a -L root`+wanted+`
		test ! -e /etc/neat -a ! -L `+wanted+`
		dpkg --root="$PWD/root" --force-script-chrootless --purge neat-go
		test ! -e root/var/lib/neat -a -d /var/lib/neat -a ! -e /run/calls`, saved(t, "1.deb", mockRelease(t, "v1.0.0").writeDeb))
}
