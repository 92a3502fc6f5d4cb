package agent

import (
	"context"
	"errors"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// The orders of a delete, in the order in which the leader gives them.

// witnessTime bounds how long names wait in the trash for the survivor's agent.
const witnessTime = 30 * time.Second

// errOldLeader has a code that makes the leader wait and show it, where another would make it give up.
var errOldLeader = connect.NewError(connect.CodeUnavailable,
	errors.New("the leader runs an older Drover, whose deletes this agent does not carry out; upgrade the servers"))

// Prove describes copies that no transfer has read.
func (o orders) Prove(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	since := time.Now().Add(-time.Duration(request.AgeNanos))
	began := link.TimeFrom(request.Began)
	if began.Before(since) {
		since = began
	}

	var proven []storage.Proven
	err := o.carryOut(ctx, request.Order, begin, func(w *worker, j job) (err error) {
		if request.Hash {
			if err := w.takeSlot(j, nil); err != nil {
				return err
			}
			defer w.freeSlot()
		}

		j.options.Since = since
		j.options.OnlyCompare = request.OnlyCompare
		proven, err = j.disk.Prove(j.ctx, itemsFrom(request.Claims), request.Hash, j.options)
		return err
	})
	return provenTo(proven), err
}

// Confirm vouches for survivors.
func (o orders) Confirm(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	claims := claimsFrom(request.Claims)

	var proven []storage.Proven
	err := o.carryOut(ctx, request.Order, begin, func(w *worker, j job) (err error) {
		if j.oldLeader {
			return errOldLeader
		}

		freeSlot := w.takeSlotOnRead(&j)
		defer freeSlot()
		proven, err = j.disk.Vouch(j.ctx, claims, j.options)
		return err
	})

	response := faultsTo(nil)
	response.Versions = map[uint32][]byte{}
	for i := range proven {
		now := &proven[i]
		if now.Fault != nil {
			response.Faults[uint32(i)] = faultTo(now.Fault)
			continue
		}
		if now.Proof.Version != claims[i].Proof.Version {
			response.Versions[uint32(i)] = now.Proof.Version[:]
		}
	}
	return response, err
}

// Delete removes surplus copies, with the survivors' agent as its witness.
func (o orders) Delete(ctx context.Context, request *linkv1.DeleteRequest) (*linkv1.ClaimsResponse, error) {
	grant := &linkv1.Grant{}
	err := proto.Unmarshal(request.Ticket.GetGrant(), grant)
	if err != nil || len(grant.Survivors) != len(request.Claims) {
		return nil, connect.NewError(connect.CodeInvalidArgument, errGarbled)
	}

	witness := func(ctx context.Context, indexes []int) ([]*storage.Fault, error) {
		return o.witness(ctx, grant, indexes)
	}
	if grant.Order.GetSession() != o.session {
		witness = o.remoteWitness(request)
	}

	var faults []*storage.Fault
	err = o.carryOut(ctx, request.Order, begin, func(w *worker, j job) (err error) {
		freeSlot := w.takeSlotOnRead(&j)
		defer freeSlot()
		faults, err = j.disk.Delete(j.ctx, claimsFrom(request.Claims), witness, j.options)
		return err
	})
	return faultsTo(faults), err
}

func (o orders) remoteWitness(order *linkv1.DeleteRequest) storage.Witness {
	peer := o.config.Peer(link.Endpoint{Address: order.SurvivorAddress, Credential: order.SurvivorCredential})

	return func(ctx context.Context, indexes []int) ([]*storage.Fault, error) {
		request := &linkv1.WitnessRequest{Ticket: order.Ticket}
		for _, i := range indexes {
			request.Indexes = append(request.Indexes, uint32(i))
		}

		ctx, cancel := context.WithTimeout(ctx, witnessTime)
		defer cancel()
		response, err := peer.Witness(ctx, request)
		if err != nil {
			return nil, err
		}
		return faultsFrom(response, len(indexes)), nil
	}
}

// Witness answers another agent that has taken surplus names away.
func (p peer) Witness(ctx context.Context, request *linkv1.WitnessRequest) (*linkv1.ClaimsResponse, error) {
	grant, err := p.checkTicket(ctx, request.Ticket)
	if err != nil {
		return nil, err
	}

	indexes := make([]int, len(request.Indexes))
	for i, index := range request.Indexes {
		indexes[i] = int(index)
	}

	faults, err := p.witness(ctx, grant, indexes)
	return faultsTo(faults), err
}

// witness looks at some of a grant's survivors.
func (a *Agent) witness(ctx context.Context, grant *linkv1.Grant, indexes []int) (faults []*storage.Fault, err error) {
	survivors := make([]storage.Claim, len(indexes))
	for i, index := range indexes {
		if index < 0 || index >= len(grant.Survivors) {
			return nil, errNotGranted
		}
		survivors[i] = claimFrom(grant.Survivors[index])
	}

	err = a.carryOut(ctx, grant.Order, watch, func(_ *worker, j job) error {
		faults, err = j.disk.Witness(j.ctx, survivors)
		return err
	})
	return faults, err
}

// Remove is what an older leader orders in place of Delete.
func (o orders) Remove(context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return nil, errOldLeader
}

// SetAside takes stale copies out of sight.
func (o orders) SetAside(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	var faults []*storage.Fault
	err := o.carryOut(ctx, request.Order, begin, func(_ *worker, j job) (err error) {
		faults, err = j.disk.SetAside(j.ctx, claimsFrom(request.Claims), j.options)
		return err
	})
	return faultsTo(faults), err
}

// Examine says what a pass has left on a disk.
func (o orders) Examine(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	var found []storage.Proven
	err := o.carryOut(ctx, request.Order, begin, func(_ *worker, j job) (err error) {
		found, err = j.disk.Examine(j.ctx, itemsFrom(request.Claims))
		return err
	})
	return provenTo(found), err
}
