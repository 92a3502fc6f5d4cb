// Package notify tells a program or a URL when a migration ends or needs a person.
package notify

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/integration/hook"
	"github.com/drover/drover/internal/link"
)

// A URL gets a few tries, as a network may fail for a moment. A program that fails may have acted all the same.
const (
	urlTries = 3
	pause    = 500 * time.Millisecond
)

// Flags name who is told.
type Flags struct {
	target  string
	args    []string
	timeout time.Duration
}

// Add defines the flags, with note in front of their help.
func (f *Flags) Add(flags *pflag.FlagSet, note string) {
	flags.StringVar(&f.target, "notify", "", note+"`program` or http(s) URL that gets a JSON notice when a migration ends or needs a person")
	flags.StringArrayVar(&f.args, "notify-arg", nil, note+"one `argument` for that program; may be repeated")
	flags.DurationVar(&f.timeout, "notify-timeout", 10*time.Second, note+"how long one notice may take")
}

// Open checks the flags, and returns nil if they name nobody.
func (f *Flags) Open() (func(context.Context, *droverv1.Migration) error, error) {
	send, err := hook.NewSender("notify", f.target, f.args)
	if send == nil {
		return nil, err
	}
	if f.timeout <= 0 {
		return nil, errors.New("--notify-timeout must be above 0")
	}

	n := notifier{send: send, timeout: f.timeout, tries: 1}
	if hook.IsURL(f.target) {
		n.tries = urlTries
	}
	return n.notify, nil
}

// notice has the fields of `status ID --json`, and one more.
type notice struct {
	// Notice is "ended" or "waiting".
	Notice string `json:"notice"`
	show.MigrationJSON
}

type notifier struct {
	send    hook.Sender
	timeout time.Duration
	tries   int
}

func (n notifier) notify(ctx context.Context, m *droverv1.Migration) error {
	message := notice{Notice: "waiting", MigrationJSON: show.NewMigrationJSON(m)}
	if show.Ended(m) {
		message.Notice = "ended"
	}
	line, err := json.Marshal(message)
	if err != nil {
		return err
	}
	line = append(line, '\n')

	ctx, cancel := context.WithTimeout(ctx, n.timeout)
	defer cancel()
	for try := 1; ; try++ {
		err := n.send(ctx, line)
		if err != nil && ctx.Err() != nil {
			return fmt.Errorf("it did not finish within %v", n.timeout)
		}
		if err == nil || try == n.tries || link.Sleep(ctx, pause) != nil {
			return err
		}
	}
}
