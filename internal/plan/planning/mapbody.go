package planning

import (
	"encoding/json"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/drover/drover/api/droverv1"
)

// readMapBody reads a JSON request that is itself a published map, with fields such as
// "channels" added to it. It reports false, and changes nothing, for any other body.
func readMapBody(body []byte, request *droverv1.AssignChannelsRequest) (isMap bool, err error) {
	var ends struct {
		Links []struct{ Source json.RawMessage }
	}
	if json.Unmarshal(body, &ends) != nil || len(ends.Links) == 0 || ends.Links[0].Source == nil {
		return false, nil
	}

	var members map[string]json.RawMessage
	if err := json.Unmarshal(body, &members); err != nil {
		return true, err
	}

	// These two are the map's. So are the members that the request has no field for.
	delete(members, "nodes")
	delete(members, "links")
	options, err := json.Marshal(members)
	if err != nil {
		return true, err
	}
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(options, request); err != nil {
		return true, err
	}

	request.Map = string(body)
	return true, nil
}
