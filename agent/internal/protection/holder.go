package protection

import "time"

// PollBeats is how many heartbeats pass between two unprompted questions to a holder.
const PollBeats = 10

// Patience is how long a holder may leave a question unanswered before its last
// answer stops counting.
func Patience(heartbeat time.Duration) time.Duration {
	return min(2*heartbeat+3*time.Second, 15*time.Second)
}

// Evidence is what the holder of one slot has itself lately said or proved. A holder
// confirms its blocks when it answers that nothing has changed, or lists what has.
type Evidence struct {
	// Lost is set if the slot has no holder, or one that has confirmed nothing for gone_after.
	Lost bool
	// Replaced is set if the slot has only just changed hands, so that the blocks which
	// the catalogue has for it may be a former holder's.
	Replaced bool
	// Confirmed is set if the holder has confirmed its blocks since the gateway
	// started, and Age is how long ago it last did.
	Confirmed bool
	Age       time.Duration
	// Unanswered is for how long it has been asked in vain, or 0. Answers is set if it
	// does answer, but only that it cannot say.
	Unanswered time.Duration
	Answers    bool
	// DiskTrouble is set if it says that its disk is gone or does not work.
	DiskTrouble bool
	// Delayed is set if it says that a reader would have to wait.
	Delayed bool
	// FailedAudit is set if it claims a block that it failed to prove at its last audit.
	FailedAudit bool
}

// State is what the evidence says of one holder's blocks. The names are an interface.
type State string

// The states, from best to worst. Only the first two confirm that the blocks exist.
const (
	Readable State = "readable"
	// Delayed blocks are on a sleeping computer, or behind a line that is paused.
	Delayed State = "delayed"
	// Asking is the state of a holder whose first answer is not yet overdue.
	Asking State = "asking"
	// Unsure holders answer, but cannot say yet what they have.
	Unsure      State = "unsure"
	Silent      State = "silent"
	FailedAudit State = "failed_audit"
	DiskTrouble State = "disk_trouble"
	Lost        State = "lost"
)

// States lists them from best to worst.
var States = []State{Readable, Delayed, Asking, Unsure, Silent, FailedAudit, DiskTrouble, Lost}

// Confirms reports whether a holder in this state has lately said that it has its blocks.
func (s State) Confirms() bool { return s == Readable || s == Delayed }

// State weighs the evidence.
func (e Evidence) State(heartbeat time.Duration) State {
	patience := Patience(heartbeat)
	overdue := e.Unanswered > patience
	outdated := e.Confirmed && e.Age > (PollBeats+1)*heartbeat+patience
	switch {
	case e.Lost:
		return Lost
	case e.DiskTrouble:
		return DiskTrouble
	case overdue && e.Answers:
		return Unsure
	case overdue || outdated:
		return Silent
	case !e.Confirmed:
		return Asking
	case e.FailedAudit:
		return FailedAudit
	case e.Delayed:
		return Delayed
	}
	return Readable
}
