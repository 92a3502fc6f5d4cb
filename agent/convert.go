package agent

import (
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// The enums of storage and linkv1 have the same numbers.

func texts(names [][]byte) []string {
	all := make([]string, len(names))
	for i, name := range names {
		all[i] = string(name)
	}
	return all
}

func itemFrom(names [][]byte, kind linkv1.Kind) storage.Item {
	return storage.Item{Names: texts(names), Kind: storage.Kind(min(uint32(kind), 255))}
}

func piecesFrom(granted []*linkv1.Piece) []storage.Piece {
	pieces := make([]storage.Piece, len(granted))
	for i, p := range granted {
		pieces[i] = storage.Piece{Item: itemFrom(p.Names, p.Kind), Ranged: p.Ranged, Offset: p.Offset, Length: p.Length, Size: p.Size}
	}
	return pieces
}

func versionFrom(p []byte) (v storage.Version) {
	copy(v[:], p)
	return v
}

func digestFrom(p []byte) (d storage.Digest) {
	copy(d[:], p)
	return d
}

func claimFrom(c *linkv1.Claim) storage.Claim {
	p := c.GetProof()
	proof := storage.Proof{
		Version: versionFrom(p.GetVersion()),
		Digest:  digestFrom(p.GetDigest()),
		Size:    p.GetSize(),
		Hashed:  len(p.GetDigest()) > 0,
	}
	return storage.Claim{Item: itemFrom(c.Names, c.Kind), Proof: proof, Begun: c.Begun}
}

func claimsFrom(claims []*linkv1.Claim) []storage.Claim {
	all := make([]storage.Claim, len(claims))
	for i, claim := range claims {
		all[i] = claimFrom(claim)
	}
	return all
}

func itemsFrom(claims []*linkv1.Claim) []storage.Item {
	items := make([]storage.Item, len(claims))
	for i, claim := range claims {
		items[i] = itemFrom(claim.Names, claim.Kind)
	}
	return items
}

// faultsFrom returns a fault or nil for each of count claims.
func faultsFrom(response *linkv1.ClaimsResponse, count int) []*storage.Fault {
	faults := make([]*storage.Fault, count)
	for i := range faults {
		faults[i] = faultFrom(response.Faults[uint32(i)])
	}
	return faults
}

func provenTo(proven []storage.Proven) *linkv1.ClaimsResponse {
	response := faultsTo(nil)
	for i := range proven {
		p := &proven[i]
		response.Proofs = append(response.Proofs, proofTo(&p.Proof))
		response.Conditions = append(response.Conditions, &linkv1.Condition{Meta: p.Meta[:], Recent: p.Recent, Settled: p.Settled})
		if p.Fault != nil {
			response.Faults[uint32(i)] = faultTo(p.Fault)
		}
	}
	return response
}

func metasTo(metas []*storage.Meta) map[uint32]*linkv1.Meta {
	all := map[uint32]*linkv1.Meta{}
	for i, meta := range metas {
		if meta != nil {
			all[uint32(i)] = metaTo(meta, nil)
		}
	}
	return all
}

func proofTo(p *storage.Proof) *linkv1.Proof {
	proof := &linkv1.Proof{Version: p.Version[:], Size: p.Size}
	if p.Hashed {
		proof.Digest = p.Digest[:]
	}
	return proof
}

func faultTo(f *storage.Fault) *linkv1.Fault {
	if f == nil {
		return nil
	}
	return &linkv1.Fault{Code: linkv1.Fault_Code(f.Code), Reason: link.Text(f.Reason), Cause: linkv1.Fault_Cause(f.Cause)}
}

func faultFrom(f *linkv1.Fault) *storage.Fault {
	if f == nil {
		return nil
	}
	return &storage.Fault{Code: storage.Code(f.Code), Reason: f.Reason, Cause: storage.Cause(f.Cause)}
}

func faultsTo(faults []*storage.Fault) *linkv1.ClaimsResponse {
	response := &linkv1.ClaimsResponse{Faults: map[uint32]*linkv1.Fault{}}
	for i, fault := range faults {
		if fault != nil {
			response.Faults[uint32(i)] = faultTo(fault)
		}
	}
	return response
}

func arrivalsTo(arrivals []storage.Arrival) *linkv1.TransferResponse {
	response := &linkv1.TransferResponse{Arrivals: make([]*linkv1.Arrival, len(arrivals))}
	for i := range arrivals {
		response.Arrivals[i] = arrivalTo(&arrivals[i])
	}
	return response
}

func arrivalTo(a *storage.Arrival) *linkv1.Arrival {
	if a.Fault != nil {
		return &linkv1.Arrival{Fault: faultTo(a.Fault)}
	}
	return &linkv1.Arrival{Source: proofTo(&a.Source), Copy: a.Copy[:], Existed: a.Existed}
}

func setTime(to *linkv1.Time, t time.Time) *linkv1.Time {
	to.Seconds = t.Unix()
	to.Nanos = uint32(t.Nanosecond())
	return to
}

// metaTo overwrites meta, which is nil or an earlier result.
func metaTo(m *storage.Meta, meta *linkv1.Meta) *linkv1.Meta {
	if meta == nil {
		meta = &linkv1.Meta{Atime: &linkv1.Time{}, Mtime: &linkv1.Time{}}
	}
	*meta = linkv1.Meta{Mode: m.Mode, Uid: m.UID, Gid: m.GID, Atime: setTime(meta.Atime, m.Atime), Mtime: setTime(meta.Mtime, m.Mtime), Rdev: m.Rdev, Target: []byte(m.Target)}
	for _, x := range m.Xattrs {
		meta.XattrNames = append(meta.XattrNames, []byte(x.Name))
		meta.XattrValues = append(meta.XattrValues, x.Value)
	}
	return meta
}

func metaFrom(m *linkv1.Meta) (storage.Meta, error) {
	if m == nil || len(m.XattrNames) != len(m.XattrValues) {
		return storage.Meta{}, errGarbled
	}
	meta := storage.Meta{Mode: m.Mode, UID: m.Uid, GID: m.Gid, Atime: link.TimeFrom(m.Atime), Mtime: link.TimeFrom(m.Mtime), Rdev: m.Rdev, Target: string(m.Target)}
	for i, name := range m.XattrNames {
		meta.Xattrs = append(meta.Xattrs, storage.Xattr{Name: string(name), Value: m.XattrValues[i]})
	}
	return meta, nil
}
