package tuning

import (
	"errors"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestTimersAreRelaxed(t *testing.T) {
	err := relaxTimers()
	if errors.Is(err, unix.ENOTSUP) {
		t.Skip("this build has cgo")
	}
	if err != nil {
		t.Fatal(err)
	}

	slack, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	if err != nil || time.Duration(slack) != timerSlack {
		t.Errorf("the slack is %v (%v), want %v", time.Duration(slack), err, timerSlack)
	}
}
