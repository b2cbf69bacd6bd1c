package mptcp

const MaxEmptyChecks = maxEmptyChecks

// CheckSubflows runs one of the watchdog's checks now, after so many that found no subflow.
func CheckSubflows(c *Conn, emptyChecks int) (_ int, again bool) {
	w := watchdog{emptyChecks: emptyChecks}
	again = w.checkSubflows(c)
	return w.emptyChecks, again
}
