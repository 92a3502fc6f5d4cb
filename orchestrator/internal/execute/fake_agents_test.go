package execute

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/problem"
)

const (
	failed   = linkv1.Fault_CODE_FAILED
	busy     = linkv1.Fault_CODE_BUSY
	changed  = linkv1.Fault_CODE_CHANGED
	gone     = linkv1.Fault_CODE_GONE
	conflict = linkv1.Fault_CODE_CONFLICT
	refused  = linkv1.Fault_CODE_REFUSED
	lost     = linkv1.Fault_CODE_LOST
	aliased  = linkv1.Fault_CODE_ALIASED
)

var (
	errUnreachable = problem.Unavailable(errors.New("unreachable"))
	// errUnsent fails a delete before it reaches the agent, and errAnswerLost after the agent has carried it out.
	errUnsent     = problem.Unavailable(errors.New("not sent"))
	errAnswerLost = problem.Unavailable(errors.New("answer lost"))
	// These have Prove leave a part out of its answer.
	errNoProofs     = errors.New("no proofs")
	errNoDigests    = errors.New("no digests")
	errNoConditions = errors.New("no conditions")
)

func faultOf(code linkv1.Fault_Code) *linkv1.Fault {
	return &linkv1.Fault{Code: code, Reason: code.String()}
}

// plannedFault returns the fault that a test has asked for at this step, or nil.
func (w *world) plannedFault(step string, names [][]byte) *linkv1.Fault {
	if string(names[0]) != itemName || len(w.faults[step]) == 0 {
		return nil
	}
	return faultOf(pop(w.faults, step))
}

func (w *world) NewJob() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()

	w.jobs++
	return w.jobs
}

func (w *world) Revoke(_ context.Context, disk string, _ uint64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.take("revoke " + disk)
}

func (w *world) Tidy(_ context.Context, disk string, _ uint64, _ *linkv1.TidyRequest) (*linkv1.TidyResponse, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return &linkv1.TidyResponse{}, w.take("discard " + disk)
}

func (w *world) Transfer(_ context.Context, from, to string, _ uint64, grant *linkv1.Grant, _ *linkv1.TransferRequest) (arrivals []*linkv1.Arrival, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()

	step := "copy " + from + ">" + to
	if grant.Seal {
		step = "seal " + from + ">" + to
	}
	if err := w.take(step); err != nil {
		return nil, err
	}

	for _, piece := range grant.Pieces {
		fault := w.plannedFault(step, piece.Names)
		switch {
		case fault != nil:
			arrivals = append(arrivals, &linkv1.Arrival{Fault: fault})
		case piece.Ranged:
			arrivals = append(arrivals, &linkv1.Arrival{Source: w.find(from, piece.Names).proof(true)})
		default:
			arrivals = append(arrivals, w.copyFile(from, to, piece.Names))
		}
	}
	return arrivals, nil
}

// claimed is one claim of an order, with the file that it names.
type claimed struct {
	*linkv1.Claim
	index uint32
	file  *file
}

// answer takes a step, and calls each for the claims whose files are there and have no fault planned.
func (w *world) answer(step, disk string, claims []*linkv1.Claim, each func(claimed, *linkv1.ClaimsResponse)) (*linkv1.ClaimsResponse, error) {
	w.mu.Lock()
	defer w.mu.Unlock()

	err := w.take(step)
	if errors.Is(err, errUnreachable) || errors.Is(err, errUnsent) {
		return nil, err
	}

	response := &linkv1.ClaimsResponse{
		Faults:     map[uint32]*linkv1.Fault{},
		Versions:   map[uint32][]byte{},
		Proofs:     make([]*linkv1.Proof, len(claims)),
		Conditions: make([]*linkv1.Condition, len(claims)),
	}
	for i, claim := range claims {
		c := claimed{Claim: claim, index: uint32(i), file: w.find(disk, claim.Names)}
		fault := w.plannedFault(step, claim.Names)

		switch {
		case fault != nil:
			response.Faults[c.index] = fault
		case c.file == nil:
			response.Faults[c.index] = faultOf(gone)
		default:
			each(c, response)
		}
	}
	return response, err
}

func (w *world) Examine(_ context.Context, disk string, _ uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return w.answer("examine "+disk, disk, request.Claims, func(c claimed, response *linkv1.ClaimsResponse) {
		response.Proofs[c.index] = c.file.proof(false)
	})
}

func (w *world) Prove(_ context.Context, disk string, _ uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	step := "describe " + disk
	if request.Hash {
		step = "read " + disk
	}

	response, err := w.answer(step, disk, request.Claims, func(c claimed, response *linkv1.ClaimsResponse) {
		response.Proofs[c.index] = c.file.proof(request.Hash)
		response.Conditions[c.index] = &linkv1.Condition{
			Meta:    []byte{byte(c.file.mode)},
			Recent:  c.file.recent,
			Settled: !c.file.recent && !c.file.unsettled,
		}
	})

	switch {
	case errors.Is(err, errNoProofs):
		return &linkv1.ClaimsResponse{Conditions: response.Conditions}, nil
	case errors.Is(err, errNoDigests):
		response.Proofs[0].Digest = nil
		return response, nil
	case errors.Is(err, errNoConditions):
		return &linkv1.ClaimsResponse{Proofs: response.Proofs}, nil
	}
	return response, err
}

func (w *world) Confirm(_ context.Context, disk string, _ uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return w.answer("confirm "+disk, disk, request.Claims, func(c claimed, response *linkv1.ClaimsResponse) {
		now := c.file.version()
		switch {
		case bytes.Equal(now, c.Proof.GetVersion()):
		case link.SameState(now, c.Proof.GetVersion()) && len(c.Proof.Digest) > 0:
			response.Versions[c.index] = now
		default:
			response.Faults[c.index] = faultOf(changed)
		}
	})
}

func (w *world) Delete(_ context.Context, disk, witness string, _ uint64, surplus, survivors []*linkv1.Claim) (map[uint32]*linkv1.Fault, bool, error) {
	response, err := w.answer("delete "+disk, disk, surplus, func(c claimed, response *linkv1.ClaimsResponse) {
		w.checkAuthorised(disk, string(c.Names[0]))
		survivor := w.find(witness, c.Names)

		switch {
		case !bytes.Equal(c.file.version(), c.Proof.GetVersion()):
			response.Faults[c.index] = faultOf(changed)
		case survivor == nil || !bytes.Equal(survivor.version(), survivors[c.index].Proof.GetVersion()):
			response.Faults[c.index] = faultOf(refused)
		default:
			w.unlink(disk, c.Names)
		}
	})
	if err != nil {
		return nil, !errors.Is(err, errUnsent), err
	}

	// A copy that is gone counts as deleted if an earlier attempt may have done that.
	for i, fault := range response.Faults {
		if fault.Code == gone && surplus[i].Begun {
			delete(response.Faults, i)
		}
	}
	return response.Faults, true, nil
}

// checkAuthorised holds every test to the rule that a delete is committed before it is ordered.
func (w *world) checkAuthorised(disk, name string) {
	for i, move := range w.plan.Moves {
		if move.Names[0] == name && !slices.Contains(w.pass.Dossiers[uint32(i)].GetDeleting(), numberOf(disk)) {
			w.t.Errorf("the delete of %s on %s was not authorised", name, disk)
		}
	}
}

func (w *world) SetAside(_ context.Context, disk string, _ uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return w.answer("set aside "+disk, disk, request.Claims, func(c claimed, response *linkv1.ClaimsResponse) {
		if !link.SameState(c.file.version(), c.Proof.GetVersion()) {
			response.Faults[c.index] = faultOf(changed)
			return
		}

		w.unlink(disk, c.Names)
		w.aside = append(w.aside, disk)
	})
}
