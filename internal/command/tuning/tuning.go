// Package tuning suits Go's runtime to a process that spends its time in short system calls.
// It changes the whole process, so only the commands use it.
package tuning

import (
	"os"
	"runtime"
)

// leastThreads may run Go code at once. With fewer, a small machine stands idle
// each time that some wait for a disk, until the runtime notices and starts others.
const leastThreads = 4

// Apply is called once, at the start. It changes nothing that GOMAXPROCS or GOGC has set.
func Apply() {
	_ = relaxTimers() // without it, the process is only slower

	if os.Getenv("GOMAXPROCS") == "" && runtime.NumCPU() < leastThreads {
		runtime.GOMAXPROCS(leastThreads)
	}

	if os.Getenv("GOGC") == "" {
		paceCollector()
	}
}
