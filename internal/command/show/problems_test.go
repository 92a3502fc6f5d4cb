package show

import (
	"fmt"
	"strings"
	"testing"

	"github.com/drover/drover/api/droverv1"
)

func TestACommonReasonHidesNoRareOne(t *testing.T) {
	var problems []*droverv1.Problem
	for i := range 500 {
		problems = append(problems, &droverv1.Problem{Item: fmt.Append(nil, i), Reason: fmt.Sprintf("it is open (from a to d%d)", i)})
	}
	problems = append(problems, &droverv1.Problem{Item: []byte("app.sock"), Reason: "it is a socket"})

	var out strings.Builder
	printer := Printer{W: &out}
	printer.Problems(problems, 501)

	text := out.String()
	if !strings.Contains(text, "app.sock") || !strings.Contains(text, "497 more") || strings.Count(text, "\n") > 10 {
		t.Errorf("it printed:\n%s", text)
	}
}
