// Command droverd runs a Drover server or agent.
package main

import (
	"os"

	"github.com/drover/drover/internal/command/daemon"
)

func main() { os.Exit(daemon.Main()) }
