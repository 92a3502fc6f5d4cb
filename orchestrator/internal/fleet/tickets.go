package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// A transfer and a delete involve two disks. One agent gets the order, with a
// ticket that lets it call the other for this attempt alone.

// revokeTime is how long the ends of an abandoned transfer get to say that it is over.
const revokeTime = 2 * time.Second

// Transfer grants pieces to a receiver, and orders it to fetch them. It returns an
// arrival for each piece. After an error, [link.MayHavePlaced] says whether any may have arrived.
func (f *Fence) Transfer(ctx context.Context, from, to string, job uint64, grant *linkv1.Grant, request *linkv1.TransferRequest) ([]*linkv1.Arrival, error) {
	both, err := f.issue(ctx, from, to, job, grant)
	if err != nil {
		return nil, link.Unplaced(err)
	}
	request.Order = both.order
	request.Ticket = both.ticket
	request.SourceAddress = both.called.endpoint.Address
	request.SourceCredential = both.called.endpoint.Credential

	response, err := f.awaitTransfer(ctx, both, request)
	if err == nil && (len(response.Arrivals) != len(grant.Pieces) || slices.ContainsFunc(response.Arrivals, isUnproven)) {
		err = errors.New("the receiver's answer is garbled")
	}
	if err == nil {
		return response.Arrivals, nil
	}

	// An end that is stuck on the other would keep its slot.
	f.revokeAt(job, from, to)

	failure := connect.NewError(connect.CodeOf(err), fmt.Errorf("from %s to %s: %s", from, to, link.Message(err)))
	if link.MayHavePlaced(err) {
		return nil, failure
	}
	return nil, link.Unplaced(failure)
}

// awaitTransfer does not hang up when ctx ends. It revokes the transfer, so that what has been placed is still reported.
func (f *Fence) awaitTransfer(ctx context.Context, both ticketed, request *linkv1.TransferRequest) (*linkv1.TransferResponse, error) {
	call, hangUp := wait.Either(both.ordered.ctx, both.called.ctx)
	defer hangUp()

	revoked := make(chan struct{})
	stopWatching := context.AfterFunc(ctx, func() {
		defer close(revoked)
		late := time.AfterFunc(revokeTime, hangUp)
		defer late.Stop()

		f.revokeAt(both.order.Job, both.order.Disk)
		<-call.Done()
	})

	response, err := both.ordered.agent.Transfer(call, request)
	hangUp()
	if !stopWatching() {
		<-revoked
	}
	return response, err
}

func isUnproven(a *linkv1.Arrival) bool {
	return a.GetFault() == nil && len(a.GetSource().GetDigest()) == 0
}

// revokeAt is only a courtesy: the job's next attempt, or the next fence, ends the same work.
func (f *Fence) revokeAt(job uint64, disks ...string) {
	ctx, cancel := context.WithTimeout(f.fleet.ctx, revokeTime)
	defer cancel()

	var calls sync.WaitGroup
	for _, disk := range disks {
		calls.Go(func() { _ = f.Revoke(ctx, disk, job) })
	}
	calls.Wait()
}

// Delete orders copies deleted from a disk, with the agent of their survivors as the witness.
// If sent is set after an error, some may have been deleted.
func (f *Fence) Delete(ctx context.Context, disk, witness string, job uint64, surplus, survivors []*linkv1.Claim) (faults map[uint32]*linkv1.Fault, sent bool, err error) {
	both, err := f.issue(ctx, witness, disk, job, &linkv1.Grant{Survivors: survivors})
	if err != nil {
		return nil, false, err
	}

	ctx, cancel := wait.Either(ctx, both.ordered.ctx)
	defer cancel()
	response, err := both.ordered.agent.Delete(ctx, &linkv1.DeleteRequest{
		Order:              both.order,
		Claims:             surplus,
		Ticket:             both.ticket,
		SurvivorAddress:    both.called.endpoint.Address,
		SurvivorCredential: both.called.endpoint.Credential,
	})
	return response.GetFaults(), true, atDisk(disk, err)
}

// ticketed is an attempt at a job between two disks.
type ticketed struct {
	// ordered gets the order, and shows the ticket to called.
	ordered, called *contact
	order           *linkv1.Order
	ticket          *linkv1.Ticket
}

// issue puts both disks under the fence, and signs the grant with the key of the one that is called.
func (f *Fence) issue(ctx context.Context, calledDisk, orderedDisk string, job uint64, grant *linkv1.Grant) (ticketed, error) {
	called, calledOrder, err := f.address(ctx, calledDisk, job)
	if err != nil {
		return ticketed{}, err
	}
	ordered, order, err := f.address(ctx, orderedDisk, job)
	if err != nil {
		return ticketed{}, err
	}

	grant.Order = calledOrder
	grant.Reader = ordered.endpoint.Credential
	encoded, err := proto.Marshal(grant)
	if err != nil {
		return ticketed{}, err
	}

	ticket := &linkv1.Ticket{Grant: encoded, Mac: link.Sign(called.key, encoded)}
	return ticketed{ordered: ordered, called: called, order: order, ticket: ticket}, nil
}
