package agent

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/storage"
	"github.com/drover/drover/storage/storagetest"
)

// welcome is a leader that accepts every disk.
type welcome struct{}

func (welcome) Heartbeat(_ context.Context, request *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	return &linkv1.HeartbeatResponse{Term: request.Term}, nil
}

// bench is an agent with disks a and b, of one slot each, and two files on a.
type bench struct {
	*Agent
	t    testing.TB
	a, b *storagetest.Memory
	jobs uint64
}

func newBench(t testing.TB) *bench { return newBenchOf(t, storagetest.Quirks{}, storagetest.Quirks{}) }

func newBenchOf(t testing.TB, onA, onB storagetest.Quirks) *bench {
	b := &bench{t: t, a: storagetest.NewMemory(onA), b: storagetest.NewMemory(onB)}
	b.a.Put("x", []byte("granted"))
	b.a.Put("secret/y", []byte("not granted"))
	var err error
	b.Agent, err = New(Config{Leader: welcome{}, Log: slog.New(slog.DiscardHandler), Disks: []Disk{
		{Name: "a", Slots: 1, Storage: storage.Config{FS: b.a}}, {Name: "b", Slots: 1, Storage: storage.Config{FS: b.b}},
	}})
	if err != nil || b.Register(t.Context()) != nil {
		t.Fatal("the agent did not start", err)
	}
	t.Cleanup(b.Close)
	b.want(0, b.prepare(2, 2))
	return b
}

func (b *bench) want(code connect.Code, err error) {
	b.t.Helper()
	if (err == nil) != (code == 0) || (err != nil && connect.CodeOf(err) != code) {
		b.t.Fatalf("got %v, want the code %v", err, code)
	}
}

func (b *bench) order(disk string, term, epoch, job, attempt uint64) *linkv1.Order {
	return &linkv1.Order{Disk: disk, Session: b.session, Term: term, Epoch: epoch, Job: job, Attempt: attempt}
}

// prepare claims more slots than the disks have.
func (b *bench) prepare(term, epoch uint64) (err error) {
	for _, disk := range []string{"a", "b"} {
		if _, err = (orders{b.Agent}).Prepare(b.t.Context(), &linkv1.PrepareRequest{Order: b.order(disk, term, epoch, 0, 0), Slots: 9, Protocol: link.Protocol}); err != nil {
			break
		}
	}
	return err
}

func (b *bench) ticket(order *linkv1.Order) *linkv1.Ticket {
	grant, _ := proto.Marshal(&linkv1.Grant{Order: order, Reader: "reader", Pieces: []*linkv1.Piece{{Names: [][]byte{[]byte("x")}}}})
	return &linkv1.Ticket{Grant: grant, Mac: link.Sign(b.key, grant)}
}

func (b *bench) transfer(term, epoch, job, attempt uint64) error {
	_, err := orders{b.Agent}.Transfer(b.t.Context(), &linkv1.TransferRequest{
		Order: b.order("b", term, epoch, job, attempt), Ticket: b.ticket(b.order("a", term, epoch, job, attempt)),
	})
	return err
}

func (b *bench) read(as string, ticket *linkv1.Ticket, stream io.Writer) error {
	ctx := link.WithCaller(b.t.Context(), link.Caller{Identity: pki.Identity{Role: pki.Agent, Name: as}})
	return peer{b.Agent}.Read(ctx, &linkv1.ReadRequest{Ticket: ticket, Needs: []byte{0}}, stream)
}

const stale = connect.CodeFailedPrecondition

func TestOrdersAreFenced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.want(stale, b.prepare(1, 9))
		b.want(stale, b.prepare(2, 1))
		b.want(stale, b.transfer(1, 2, 1, 1))
		b.want(stale, b.transfer(2, 3, 1, 1)) // a fence that was never prepared
		b.want(0, b.transfer(2, 2, 1, 5))
		b.want(stale, b.transfer(2, 2, 1, 5))
		b.want(stale, b.transfer(2, 2, 1, 4))
		b.want(0, b.transfer(2, 2, 1, 6))

		earlier := b.order("a", 2, 2, 7, 1)
		earlier.Session = "of an earlier run"
		_, err := orders{b.Agent}.Revoke(t.Context(), earlier)
		b.want(stale, err)
		b.want(0, b.prepare(3, 1))
		b.want(stale, b.transfer(2, 2, 2, 1))
	})
}

func TestSlotsHoldAndANewFenceWaitsForOldWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, thaw := newBench(t), make(chan struct{})
		b.b.SetHook(func(call string) error {
			if call == "WriteAt" {
				<-thaw
			}
			return nil
		})
		var running sync.WaitGroup
		running.Go(func() { _ = b.transfer(2, 2, 1, 1) })
		synctest.Wait()
		b.want(connect.CodeResourceExhausted, b.transfer(2, 2, 2, 1))
		b.want(connect.CodeResourceExhausted, b.read("reader", b.ticket(b.order("a", 2, 2, 3, 1)), io.Discard))

		var fenced atomic.Bool
		running.Go(func() { fenced.Store(b.prepare(3, 1) == nil) })
		if synctest.Wait(); fenced.Load() {
			t.Error("the fence was acknowledged while a transfer was stalled")
		}
		close(thaw)
		if running.Wait(); !fenced.Load() || len(b.b.Files(false)) != 1 {
			t.Errorf("fenced is %v, and the stalled transfer left %v", fenced.Load(), b.b.Files(false))
		}
	})
}

func TestAPeerReadsOnlyWhatWasGranted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		ticket := b.ticket(b.order("a", 2, 2, 1, 1))
		altered := &linkv1.Ticket{Grant: bytes.Replace(ticket.Grant, []byte("\x01x"), []byte("\x01z"), 1), Mac: ticket.Mac}
		var stream bytes.Buffer
		b.want(connect.CodePermissionDenied, b.read("reader", nil, &stream))
		b.want(connect.CodePermissionDenied, b.read("reader", altered, &stream))
		b.want(connect.CodePermissionDenied, b.read("another", ticket, &stream))
		if b.want(0, b.read("reader", ticket, &stream)); !bytes.Contains(stream.Bytes(), []byte("granted")) {
			t.Errorf("the stream is %q", stream.Bytes())
		}
		b.want(stale, b.read("reader", ticket, &stream))
		ctx := link.WithCaller(t.Context(), link.Caller{Identity: pki.Identity{Name: "reader"}})
		_, err := peer{b.Agent}.Folders(ctx, &linkv1.FoldersRequest{Ticket: ticket, Names: [][]byte{[]byte("secret")}})
		b.want(connect.CodeInternal, err)
	})
}

// canned is a peer that answers a read with given bytes.
type canned struct {
	link.Peer
	stream []byte
}

func (c canned) Open(context.Context, *linkv1.ReadRequest) (io.ReadCloser, error) {
	return io.NopCloser(bytes.NewReader(c.stream)), nil
}

func (canned) Recheck(context.Context, *linkv1.RecheckRequest) (*linkv1.ClaimsResponse, error) {
	return &linkv1.ClaimsResponse{}, nil
}

// FuzzFrames feeds a receiver any stream: it must place nothing but the granted name, and leave no staging.
func FuzzFrames(f *testing.F) {
	var valid bytes.Buffer
	source := newBench(f)
	source.want(0, source.read("reader", source.ticket(source.order("a", 2, 2, 1, 1)), &valid))
	f.Add(valid.Bytes())
	f.Add(valid.Bytes()[:valid.Len()/2])
	f.Add(bytes.Replace(valid.Bytes(), []byte("granted"), []byte("garbled"), 1))
	f.Fuzz(func(t *testing.T, stream []byte) {
		b := newBench(t)
		b.config.Peer = func(link.Endpoint) link.Peer { return canned{stream: stream} }
		// A stream may declare a vast hole, which takes time to read back.
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		response, err := orders{b.Agent}.Transfer(ctx, &linkv1.TransferRequest{Order: b.order("b", 2, 2, 1, 1), Ticket: b.ticket(&linkv1.Order{Session: "remote"})})
		arrived := err == nil && response.Arrivals[0].Fault == nil
		files := b.b.Files(false)
		if content, placed := files["x"]; placed != arrived || (placed && string(content) != "granted" && len(content) > 0) || len(files) > 2 {
			t.Errorf("arrived is %v, and the disk has %q", arrived, files)
		}
	})
}

func TestATransferThatComesTwiceMayHavePlacedItsFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.want(0, b.transfer(2, 2, 1, 1))

		if err := b.transfer(2, 2, 1, 1); err == nil || !link.MayHavePlaced(err) {
			t.Errorf("got %v", err)
		}
	})
}
