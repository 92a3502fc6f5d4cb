package planning

import (
	"testing"

	"github.com/drover/drover/api/droverv1"
)

func TestAJSONRequestMayBeTheMapItself(t *testing.T) {
	const body = `{"timestamp":"now","nodes":[{"node_id":"a"}],"links":[{"type":"wifi","source":"a","target":"b"}],"radios":2,"channels":3,"link_types":["wifi"]}`
	request := &droverv1.AssignChannelsRequest{}
	err := jsonCodec("json").Unmarshal([]byte(body), request)
	if err != nil || request.Map != body || request.Radios != 2 || request.Channels != 3 || len(request.LinkTypes) != 1 || len(request.Nodes)+len(request.Links) != 0 {
		t.Errorf("got %v, %v", request, err)
	}

	if err := jsonCodec("json").Unmarshal([]byte(`{"links":[{"from":"a","to":"b"}],"chanels":3}`), request); err == nil {
		t.Error("a misspelt field of an ordinary request was accepted")
	}
}
