package settings

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
)

// The exit statuses of both commands.
const (
	ExitDone     = 0
	ExitNotDone  = 1
	ExitBadInput = 2
)

type badInput struct{ error }

func (e badInput) Unwrap() error { return e.error }

// BadInput marks an error as the user's to mend, with nothing changed. It passes nil on.
func BadInput(err error) error {
	if err == nil {
		return nil
	}
	return badInput{err}
}

// IsBadInput reports whether [BadInput] has marked err.
func IsBadInput(err error) bool {
	_, bad := errors.AsType[badInput](err)
	return bad
}

// Execute runs a command tree. Whatever fails before a command's own code begins is bad input.
func Execute(root *cobra.Command) error {
	began := false
	var mark func(*cobra.Command)
	mark = func(c *cobra.Command) {
		if run := c.RunE; run != nil {
			c.RunE = func(c *cobra.Command, args []string) error { began = true; return run(c, args) }
		} else if c.HasSubCommands() && c.HasParent() {
			// Left alone, cobra answers a misspelt subcommand with help and success.
			c.Args, c.RunE = cobra.NoArgs, func(c *cobra.Command, _ []string) error { return c.Help() }
		}
		for _, sub := range c.Commands() {
			mark(sub)
		}
	}
	root.InitDefaultCompletionCmd()
	mark(root)
	root.SilenceErrors, root.SilenceUsage = true, true
	ran, err := root.ExecuteC()
	if err != nil && !began {
		return BadInput(fmt.Errorf("%w\nSee `%s --help`", err, ran.CommandPath()))
	}
	return err
}
