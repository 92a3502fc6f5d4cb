package show

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strconv"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/table"
)

// Report writes a report as its pages arrive, and holds none of them.
type Report interface {
	Write(page *droverv1.ReportResponse) error
	// End takes the last page again.
	End(last *droverv1.ReportResponse) error
}

type csvReport struct {
	out        *table.Writer
	toTerminal bool
}

// NewCSVReport keeps names exact, unless they go to a terminal.
func NewCSVReport(w io.Writer, toTerminal bool) Report {
	return csvReport{out: table.NewWriter(w), toTerminal: toTerminal}
}

func (r csvReport) Write(page *droverv1.ReportResponse) error {
	if page.Migration != nil {
		if err := r.out.Write("item", "from", "to", "size", "outcome", "reason"); err != nil {
			return err
		}
	}

	for _, row := range page.Rows {
		size := ""
		if row.Size != nil {
			size = strconv.FormatInt(*row.Size, 10)
		}

		item := table.GuardItem(r.shown(string(row.Item)))
		if err := r.out.Write(item, r.cell(row.From), r.cell(row.To), size, row.Outcome, r.cell(row.Reason)); err != nil {
			return err
		}
	}
	return nil
}

func (r csvReport) cell(text string) string { return table.GuardText(r.shown(text)) }

func (r csvReport) shown(text string) string {
	if r.toTerminal {
		return Text(text)
	}
	return text
}

func (r csvReport) End(*droverv1.ReportResponse) error { return r.out.Flush() }

type reportRowJSON struct {
	Item       string `json:"item"`
	ItemBase64 []byte `json:"item_base64,omitempty"`
	From       string `json:"from"`
	To         string `json:"to"`
	Size       *int64 `json:"size"`
	Outcome    string `json:"outcome"`
	Reason     string `json:"reason"`
}

type jsonReport struct {
	out       *bufio.Writer
	encoder   *json.Encoder
	separator string
}

// NewJSONReport writes one object, with a row on each line.
func NewJSONReport(w io.Writer) Report {
	out := bufio.NewWriter(w)
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return &jsonReport{out: out, encoder: encoder}
}

func (r *jsonReport) Write(page *droverv1.ReportResponse) error {
	if m := page.Migration; m != nil {
		r.put(fmt.Sprintf(`{"id":%d,"state":%q,"rows":[`, m.Id, m.State) + "\n")
	}

	for _, row := range page.Rows {
		object := reportRowJSON{Item: string(row.Item), From: row.From, To: row.To, Size: row.Size, Outcome: row.Outcome, Reason: row.Reason}
		if table.NeedsBase64(object.Item) {
			object.ItemBase64 = row.Item
		}

		r.put(r.separator)
		r.separator = ","
		if err := r.encoder.Encode(object); err != nil {
			return err
		}
	}
	return nil
}

func (r *jsonReport) End(last *droverv1.ReportResponse) error {
	notes, _ := json.Marshal(append([]string{}, last.Notes...)) // strings always marshal
	missing, _ := json.Marshal(last.Missing)

	r.put(fmt.Sprintf(`],"notes":%s,"missing":%s}`, notes, missing) + "\n")
	return r.out.Flush()
}

func (r *jsonReport) put(text string) {
	_, _ = r.out.WriteString(text) // buffered; Flush reports failure
}
