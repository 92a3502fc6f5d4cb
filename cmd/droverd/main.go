// Command droverd runs a Drover server or agent.
package main

import (
	"os"

	"github.com/drover/drover/internal/daemon"
)

func main() { os.Exit(daemon.Main()) }
