package directory

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/orchestrator"
)

const (
	// By default etcd takes 128 operations and 1.5 MiB in a transaction.
	maxOps, maxBytes = 128, 1 << 20
	// Transactions that are sent together share etcd's syncs.
	inFlight = 8
	pageSize = 4096
	// maxClaims bounds the claims in one call, when writers keep taking the fence from each other.
	maxClaims = 3
)

var errFenced = errors.New("another writer has taken over this prefix")

// items publishes placements.
//
// Every write is conditional on the revision at which this writer last put the
// fence key. To claim the fence, it reads that key, confirms with a raft quorum
// that it still leads, and swaps the key if it is unchanged. A deposed leader
// fails the second step if it read after its successor's claim, and the third
// if before. Terms are never compared, as they start low in a new cluster.
//
// A write that failed may yet be applied, so the next one claims anew, which voids it.
type items struct {
	etcd *Etcd

	mu sync.Mutex
	// fence is the revision claimed in term, or 0.
	fence int64
	term  uint64
	// halvings counts how often etcd has refused a transaction as too large.
	halvings int
}

// Directory returns the publisher of placements, for one node.
func (e *Etcd) Directory() orchestrator.Directory { return &items{etcd: e} }

func (*items) Name() string { return "etcd" }

func (d *items) key(item string) string { return d.etcd.prefix + "items/" + item }

// values keeps the last placement of each item, as a transaction may put a key only once.
func (d *items) values(placements []orchestrator.Placement) map[string]string {
	values := make(map[string]string, len(placements))
	for _, p := range placements {
		values[d.key(p.Item)] = record{Disks: slices.Sorted(slices.Values(p.Disks))}.String()
	}
	return values
}

func (d *items) Announce(ctx context.Context, term orchestrator.Term, placements []orchestrator.Placement) error {
	return d.fenced(ctx, term, func() error { return d.write(ctx, puts(d.values(placements))) })
}

// Replace leaves alone the keys that are right, as every put counts against etcd's quota.
func (d *items) Replace(ctx context.Context, term orchestrator.Term, placements []orchestrator.Placement) error {
	return d.fenced(ctx, term, func() error {
		wanted, from := d.values(placements), d.key("")
		var gone []clientv3.Op
		// The pages need not be of one revision: if another writer comes between them, the writes fail.
		for end, more := clientv3.GetPrefixRangeEnd(from), true; more; {
			page, err := d.etcd.get(ctx, from, clientv3.WithRange(end), clientv3.WithLimit(pageSize))
			if err != nil {
				return err
			}
			for _, kv := range page.Kvs {
				key := string(kv.Key)
				if value, stays := wanted[key]; !stays {
					gone = append(gone, clientv3.OpDelete(key))
				} else if value == string(kv.Value) {
					delete(wanted, key)
				}
				from = key + "\x00"
			}
			more = page.More
		}
		return d.write(ctx, append(puts(wanted), gone...))
	})
}

func puts(values map[string]string) []clientv3.Op {
	ops := make([]clientv3.Op, 0, len(values))
	for _, key := range slices.Sorted(maps.Keys(values)) {
		ops = append(ops, clientv3.OpPut(key, values[key]))
	}
	return ops
}

// fenced runs work, which may be run again, under a claim of this term.
func (d *items) fenced(ctx context.Context, term orchestrator.Term, work func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()

	for claims := 1; ; {
		err := d.underClaim(ctx, term, work)
		switch {
		case errors.Is(err, errFenced) && claims < maxClaims:
			claims++
		case isTooLarge(err) && maxOps>>d.halvings > 1:
			d.halvings++
		default:
			return err
		}
	}
}

func (d *items) underClaim(ctx context.Context, term orchestrator.Term, work func() error) (err error) {
	if d.fence == 0 || d.term != term.Number {
		err = d.claim(ctx, term)
	}
	if err == nil {
		err = work()
	}

	if err != nil {
		d.fence = 0
	}
	return err
}

// isTooLarge reports a transaction beyond etcd's --max-txn-ops or --max-request-bytes.
func isTooLarge(err error) bool {
	return errors.Is(err, rpctypes.ErrTooManyOps) || errors.Is(err, rpctypes.ErrRequestTooLarge)
}

func (d *items) fenceKey() string { return d.etcd.prefix + "fence" }

func (d *items) claim(ctx context.Context, term orchestrator.Term) error {
	read, err := d.etcd.get(ctx, d.fenceKey())
	if err != nil {
		return err
	} else if err := term.Confirm(ctx); err != nil {
		return fmt.Errorf("confirm leadership: %w", err)
	}
	var seen int64
	if len(read.Kvs) > 0 {
		seen = read.Kvs[0].ModRevision
	}
	d.term = term.Number
	d.fence, err = d.commit(ctx, seen, clientv3.OpPut(d.fenceKey(), record{Term: term.Number}.String()))
	return err
}

// commit applies ops if the fence key was last put at the given revision, and returns theirs.
func (d *items) commit(ctx context.Context, fence int64, ops ...clientv3.Op) (revision int64, err error) {
	response, err := call(ctx, d.etcd, func(ctx context.Context, client *clientv3.Client) (*clientv3.TxnResponse, error) {
		return client.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(d.fenceKey()), "=", fence)).Then(ops...).Commit()
	})
	if err != nil {
		return 0, err
	} else if !response.Succeeded {
		return 0, errFenced
	}
	return response.Header.Revision, nil
}

// write applies ops on distinct keys, in any order. With none, it still checks the fence.
func (d *items) write(ctx context.Context, ops []clientv3.Op) error {
	mostOps := maxOps >> d.halvings
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(inFlight)
	for more := true; more; more = len(ops) > 0 {
		n := 0
		for size := 0; n < min(len(ops), mostOps) && size < maxBytes; n++ {
			size += len(ops[n].KeyBytes()) + len(ops[n].ValueBytes())
		}
		batch := ops[:n]
		ops = ops[n:]
		group.Go(func() error {
			_, err := d.commit(ctx, d.fence, batch...)
			return err
		})
	}
	return group.Wait()
}

// record is the value of any key.
type record struct {
	Address string   `json:"address,omitempty"`
	Disks   []string `json:"disks,omitempty"`
	Term    uint64   `json:"term,omitempty"`
}

func (r record) String() string {
	text, _ := json.Marshal(r) // strings and numbers cannot fail
	return string(text)
}
