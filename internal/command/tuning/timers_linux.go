package tuning

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// timerSlack is how late the kernel may end a sleep. Go's own timers are no more exact than this.
const timerSlack = time.Millisecond

// relaxTimers calms the runtime's monitor thread. While goroutines are in system calls, that thread wakes
// every 20 µs plus the slack, and each time takes a core from one of them. New threads inherit the slack.
// It fails with ENOTSUP in a build with cgo.
func relaxTimers() error {
	_, _, errno := syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(timerSlack.Nanoseconds()), 0)
	if errno != 0 {
		return errno
	}
	return nil
}
