// Package sharing holds the lab tests of deadlines and of flow groups. Their
// margins are wide, so that a busy machine passes; the lab's deadline and coupled
// scenarios hold the real targets.
package sharing
