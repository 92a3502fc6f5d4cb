package hook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/drover/drover/internal/link"
)

// maxQuote bounds how much of a failed hook's output status shows.
const maxQuote = 300

// Sender delivers one JSON object. It takes one call at a time.
type Sender func(ctx context.Context, batch []byte) error

// IsURL tells the two kinds of target apart.
func IsURL(target string) bool { return strings.Contains(target, "://") }

// NewSender checks the program or URL that a flag names. It returns nil if there is none.
func NewSender(flag, target string, args []string) (Sender, error) {
	switch {
	case len(args) > 0 && (target == "" || IsURL(target)):
		return nil, fmt.Errorf("--%s-arg needs --%[1]s to name a program", flag)
	case target == "":
		return nil, nil
	case IsURL(target):
		// The message leaves the URL out, as it may hold a secret.
		if u, err := url.Parse(target); err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" {
			return nil, fmt.Errorf("--%s: want a URL such as https://HOST/PATH", flag)
		}
		return newPoster(target).post, nil
	}

	program, err := exec.LookPath(target)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w; no shell is run, so give arguments with --%[1]s-arg", flag, err)
	}
	return runner(program, args), nil
}

// runner gives the batch to a program on its standard input.
func runner(program string, args []string) Sender {
	return func(ctx context.Context, batch []byte) error {
		var said tail
		command := exec.CommandContext(ctx, program, args...)
		command.Stdin, command.Stderr = bytes.NewReader(batch), &said
		// Its children are ended with it, so that none applies this batch after a later one.
		command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
		// A child that it leaves behind may hold the pipes open for good.
		command.WaitDelay = time.Second
		if err := command.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
			return quoting(err, said)
		}
		return nil
	}
}

var errTooLarge = errors.New("it answered 413 Content Too Large")

// poster posts batches, one at a time.
type poster struct {
	address string
	client  *http.Client
}

func newPoster(address string) *poster { return &poster{address: address, client: newClient()} }

// newClient takes a redirect for a failure: it would turn into a GET, or send the names elsewhere.
func newClient() *http.Client {
	return &http.Client{Transport: http.DefaultTransport.(*http.Transport).Clone(), CheckRedirect: link.NoRedirect}
}

func (p *poster) post(ctx context.Context, batch []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.address, bytes.NewReader(batch))
	if err != nil {
		return withoutURL(err)
	}
	request.Header.Set("Content-Type", "application/json")

	response, err := p.client.Do(request)
	if err != nil {
		// HTTP/2 would keep a connection on which nothing is answered any more.
		p.client.CloseIdleConnections()
		p.client = newClient()
		return withoutURL(err)
	}
	defer func() { _ = response.Body.Close() }() // only read

	if response.StatusCode/100 == 2 {
		return nil
	}

	said, _ := io.ReadAll(io.LimitReader(response.Body, maxQuote)) // the status will do
	if response.StatusCode == http.StatusRequestEntityTooLarge {
		return quoting(errTooLarge, said)
	}
	return quoting(fmt.Errorf("it answered %s", response.Status), said)
}

// withoutURL is for errors that viewers see, as the URL may hold a secret.
func withoutURL(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err
	}
	return err
}

func quoting(err error, said []byte) error {
	if words := strings.Fields(string(said)); len(words) > 0 {
		return fmt.Errorf("%w: %s", err, strings.Join(words, " "))
	}
	return err
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-maxQuote):]
	return len(p), nil
}
