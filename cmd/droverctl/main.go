// Command droverctl plans, starts, steers and watches migrations.
package main

import (
	"os"

	"github.com/drover/drover/internal/command/cli"
)

func main() { os.Exit(cli.Main()) }
